import { groupBy } from "../../core/support/slices.ts";
import { readLetter } from "../../producer/journal/letters.ts";
import type { StoreClient } from "../../store/client.ts";
import { LETTERS, type StoredEntry } from "../../store/journal.ts";
import type { WholeJob } from "../../store/transfer.ts";
import { jobRecord } from "./convert.ts";
import type { PositionIn } from "./cursor.ts";
import { dumpPage, PAGE_BYTES, type PartPage } from "./pages.ts";
import type { ExportRecord } from "./records.ts";

type At = PositionIn<"jobs">;

/**
 * Jobs by id across all queues, so that a parent is there before any child can report to it. Each
 * follows its journal, which may take several pages.
 */
export async function jobsPage(client: StoreClient, at: At): Promise<PartPage<At>> {
  let { after } = at;
  const { items: jobs, more } = await dumpPage(
    client,
    (store, request) => store.dumpJobs({ ...request, after }),
    ({ id }) => id,
  );
  const within = at.within?.job === jobs[0]?.id ? at.within : undefined;
  const { journals, unfinished } = await readJournals(client, jobs, within);
  const records: ExportRecord[] = [];
  for (const job of jobs) {
    const sum = { entries: 0, mail: 0, ...(within?.job === job.id && within) };
    for (const entry of journals.get(job.id) ?? []) {
      records.push({
        type: "entry",
        job: job.id,
        name: entry.name,
        at: entry.at,
        body: entry.body,
      });
      sum.entries++;
      if (entry.name.startsWith(LETTERS)) sum.mail += readLetter(entry).weight;
    }
    const last = unfinished.get(job.id);
    if (last) return { records, next: { after, within: { ...sum, job: job.id, after: last } } };
    records.push(jobRecord(job, sum));
    after = job.id;
  }
  return { records, next: more ? { after } : undefined };
}

interface Journals {
  journals: Map<string, StoredEntry[]>;
  /** Where each queue's reading stopped short: the job, and the name of its last entry read. */
  unfinished: Map<string, string>;
}

async function readJournals(
  client: StoreClient,
  jobs: readonly WholeJob[],
  within: At["within"],
): Promise<Journals> {
  const withJournals = jobs.filter(({ revivals }) => revivals !== null);
  const queues = groupBy(withJournals, ({ queue }) => queue);
  const replies = await Promise.all(
    Array.from(queues, ([queue, own]) => {
      const ids = own.map(({ id }) => id);
      const after = ids[0] === within?.job ? within?.after : undefined;
      const request = { queue, ids, after, maxBytes: PAGE_BYTES / queues.size };
      return client.call((store) => store.journal(request));
    }),
  );
  const lasts = replies.flatMap(({ entries, more }) => (more ? entries.slice(-1) : []));
  return {
    journals: groupBy(
      replies.flatMap(({ entries }) => entries),
      ({ job }) => job,
    ),
    unfinished: new Map(lasts.map(({ job, name }) => [job, name])),
  };
}
