// Reads the jobs that a remote worker is settling, in few store calls.
import type { JobState } from "../../core/job/state.ts";
import { type Clock, wallTime } from "../../core/support/clock.ts";
import { DAY } from "../../core/support/duration.ts";
import { JOB_PAGE_BYTES } from "../../producer/listing.ts";
import type { JobsRequest, StoredJob } from "../../store/admin.ts";
import type { StoreClient } from "../../store/client.ts";
import type { Ack, Retry } from "../../store/queue.ts";
import type { Held } from "../drain/leases.ts";
import type { Lease } from "./refusals.ts";

/** Some of the jobs asked for. One that is not stored is in neither. */
export interface JobsRead {
  running: StoredJob[];
  /** The states of those that are not running. */
  others: Map<string, JobState>;
}

const LONGEST_PAGE = 1000;

/**
 * Yields a page at a time, since the inputs together could outweigh the heap. Jobs that were claimed
 * together are neighbours in the list of running jobs, so one page usually has them all.
 */
export async function* readJobs(
  client: StoreClient,
  { queue, ids }: JobsRequest,
): AsyncGenerator<JobsRead, void> {
  let left = [...new Set(ids)].sort();
  const unlisted: string[] = [];
  if (left.length === 1 || !client.store.states) {
    for (const id of left) {
      const job = await client.call((store) => store.get({ queue, id }));
      if (job?.state === "running") yield { running: [job], others: new Map() };
      else if (job) yield { running: [], others: new Map([[id, job.state]]) };
    }
    return;
  }
  for (let limit = left.length; left.length > 0; limit = LONGEST_PAGE) {
    // Just above the highest id that is left.
    const before = `${left.at(-1)}0`;
    const request = { queue, state: "running", before, limit, maxBytes: JOB_PAGE_BYTES } as const;
    const { jobs, more } = await client.call((store) => store.list(request));
    const lowest = more ? (jobs.at(-1)?.id ?? "") : "";
    const covered = new Set(left.filter((id) => id >= lowest));
    left = left.filter((id) => id < lowest);
    const running = jobs.filter(({ id }) => covered.delete(id));
    unlisted.push(...covered);
    yield { running, others: new Map() };
  }
  if (unlisted.length === 0) return;
  const states = await client.call(async (store) => store.states?.({ queue, ids: unlisted }));
  // One that is running now was claimed since it was listed, and so under another lease.
  const others = Object.entries(states ?? {}).filter(([, state]) => state !== "running");
  yield { running: [], others: new Map(others) };
}

export function toHeld(stored: StoredJob, lease: string, clock: Clock): Held {
  const { key, expiresAt, parent, startedAt, enqueuedAt, runAt } = stored;
  const claimed = {
    ...stored,
    key: key ?? undefined,
    expiresAt: expiresAt ?? undefined,
    parent: parent ?? undefined,
  };
  const times =
    startedAt === null
      ? undefined
      : { waited: startedAt - Math.max(enqueuedAt, runAt), ran: wallTime(clock) - startedAt };
  return { claimed, lease, progress: undefined, isUnstarted: false, times };
}

/**
 * An ack or a retry for a job that the lease is known not to hold. It changes nothing, and the store
 * refuses it unless that lease settled the job in the same way.
 */
export function repeatedWrite(
  { id, lease }: Lease,
  state: Ack["state"] | "ready" | "waiting",
): Ack | Retry {
  const write = { id, lease, attempts: 0, error: null };
  if (state === "succeeded" || state === "dead")
    return { ...write, state, result: null, keepFor: DAY };
  const wait = state === "waiting" ? { until: null, mail: null } : undefined;
  return { ...write, delay: null, lostLeases: 0, wait };
}
