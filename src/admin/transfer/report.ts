// Counts what an import stored, skipped or found in conflict.
import { MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import type { RestoredJob, RestoreReply, RestoreRequest } from "../../store/transfer.ts";

export type ImportCounts = Record<"queues" | "jobs" | "entries" | "messages" | "schedules", number>;

/** A job that was not imported, because another holds its idempotency or unique key. */
export interface Conflict {
  id: string;
  holder: string;
  message: string;
}

/** `queues` counts those with a pause or overrides. Entries count with their job. */
export interface ImportReport {
  imported: ImportCounts;
  /** Already there, or imported before. */
  skipped: ImportCounts;
  conflicts: Conflict[];
}

export function emptyReport(): ImportReport {
  const none = { queues: 0, jobs: 0, entries: 0, messages: 0, schedules: 0 };
  return { imported: { ...none }, skipped: { ...none }, conflicts: [] };
}

/** Throws for a job that came without its journal. */
export function addToReport(
  report: ImportReport,
  request: RestoreRequest,
  reply: RestoreReply,
): void {
  const { imported, skipped, conflicts } = report;
  if (request.settings) (reply.hasSettings ? imported : skipped).queues++;
  for (const kind of ["messages", "schedules"] as const) {
    imported[kind] += reply[kind];
    skipped[kind] += request[kind].length - reply[kind];
  }
  const stored = new Set(reply.ids);
  const holders = new Map(reply.rejected.map(({ id, holder }) => [id, holder]));
  for (const job of request.jobs) {
    const holder = holders.get(job.id);
    if (holder === null) throw journalMissing(job);
    if (holder !== undefined) {
      conflicts.push(conflict(job, holder));
      continue;
    }
    const counts = stored.delete(job.id) ? imported : skipped;
    counts.jobs++;
    counts.entries += job.entries;
  }
}

function conflict({ id, idempotencyKey, uniqueKey }: RestoredJob, holder: string): Conflict {
  const [kind, end] =
    idempotencyKey === null ? ["unique", "finished"] : ["idempotency", "been deleted"];
  const message =
    `Job ${id} was not imported, because job ${holder} holds its ${kind} key ` +
    `${show(idempotencyKey ?? uniqueKey)}. If both should exist, import again once that job has ${end}.`;
  return { id, holder, message };
}

function journalMissing({ id, entries }: RestoredJob): MillraceError {
  return new MillraceError(
    "invalid_value",
    `Job ${id} was not imported, because some of its ${entries} journal entries have not come ` +
      "before it. Import the whole export, in order.",
  );
}
