// Converts between what a store keeps and the records of an export. A record leaves out what is
// unset, and holds values as JSON, not as text, which escaping could double in size.
import { queueOfShard } from "../../core/job/shards.ts";
import { hasMark, markValidated, wasValidated, withMark } from "../../core/job/validated.ts";
import { decodeValue } from "../../core/values/json.ts";
import { type ScheduleState, stateOf } from "../../engine/schedule/state.ts";
import { resolveTiming, type TimingOptions } from "../../engine/schedule/timing.ts";
import type { ScheduleRecord, StoredSchedule } from "../../store/schedules.ts";
import type { RestoredJob, WholeJob } from "../../store/transfer.ts";
import type { RecordOf } from "./records.ts";

function withoutUnset<Fields extends object>(fields: Fields): Fields {
  const set = Object.entries(fields).filter(([, value]) => value !== undefined);
  return Object.fromEntries(set) as Fields;
}

function textOf(value: unknown): string | null {
  return JSON.stringify(value) ?? null;
}

/** Totals of the entries that were exported with a job. */
export interface JournalSum {
  entries: number;
  mail: number;
}

// `mail` is summed from the exported entries. On a live store the job's row, read earlier, may be
// behind.
export function jobRecord(job: WholeJob, { entries, mail }: JournalSum): RecordOf<"job"> {
  const { id, name, state, priority, attempts, lostLeases, enqueuedAt, runAt } = job;
  const dueAt = job.dueAt ?? undefined;
  return withoutUnset({
    type: "job" as const,
    id,
    queue: queueOfShard(job.queue),
    name,
    state,
    priority,
    attempts,
    lostLeases,
    enqueuedAt,
    runAt,
    startedAt: job.startedAt ?? undefined,
    finishedAt: job.finishedAt ?? undefined,
    expiresAt: job.expiresAt ?? undefined,
    wakeAt: state === "waiting" ? dueAt : undefined,
    deleteAt: job.finishedAt === null ? undefined : dueAt,
    keepFor: job.keepFor ?? undefined,
    key: job.key ?? undefined,
    uniqueKey: job.uniqueKey ?? undefined,
    idempotencyKey: job.idempotencyKey ?? undefined,
    parent: job.parent ?? undefined,
    changeToken: job.changeToken ?? undefined,
    entries: entries || undefined,
    revivals: job.revivals ?? undefined,
    mail: mail || undefined,
    awaits: job.awaits ?? undefined,
    meta: decodeValue(job.meta),
    tags: job.tags && [...job.tags],
    input: decodeValue(job.input),
    validated: wasValidated(job) || undefined,
    result: decodeValue(job.result),
    progress: decodeValue(job.progress),
    errors: decodeValue(job.errors) as unknown[] | undefined,
  });
}

export function restoredJob(record: RecordOf<"job">): RestoredJob {
  const { id, name, priority, attempts, lostLeases, enqueuedAt, runAt } = record;
  const job: RestoredJob = {
    id,
    name,
    priority,
    attempts,
    lostLeases,
    enqueuedAt,
    runAt,
    ...stateAfterMove(record),
    startedAt: record.startedAt ?? null,
    finishedAt: record.finishedAt ?? null,
    expiresAt: record.expiresAt ?? null,
    keepFor: record.keepFor ?? null,
    key: record.key ?? null,
    uniqueKey: record.uniqueKey ?? null,
    idempotencyKey: record.idempotencyKey ?? null,
    parent: record.parent ?? null,
    changeToken: record.changeToken ?? null,
    entries: record.entries ?? 0,
    revivals: record.revivals ?? null,
    mail: record.mail ?? null,
    awaits: record.awaits ?? null,
    meta: textOf(record.meta),
    input: textOf(record.input),
    result: textOf(record.result),
    progress: textOf(record.progress),
    errors: record.errors?.length ? textOf(record.errors) : null,
  };
  if (record.tags) job.tags = record.tags;
  if (record.validated) markValidated(job);
  return job;
}

/** No consumer of the new store holds a running job, so it is handed back, at no cost to it. */
function stateAfterMove(record: RecordOf<"job">): Pick<RestoredJob, "state" | "dueAt"> {
  const { state, runAt, expiresAt, mail, awaits } = record;
  const ready = { state: "ready", dueAt: expiresAt ?? null } as const;
  const scheduled = { state: "scheduled", dueAt: Math.min(runAt, expiresAt ?? runAt) } as const;
  switch (state) {
    case "scheduled":
      return scheduled;
    case "ready":
      return ready;
    case "running":
      // A job that was replaced while it ran has a new due time.
      return record.startedAt === undefined ? scheduled : ready;
    case "waiting":
      return mail !== undefined && mail >= (awaits ?? Infinity)
        ? ready
        : { state, dueAt: record.wakeAt ?? null };
    default:
      return { state, dueAt: record.deleteAt ?? null };
  }
}

export function scheduleRecord(stored: StoredSchedule): RecordOf<"schedule"> {
  const { definition, isPaused, nextSlot, lastSlot, lastManualRun } = stateOf(stored);
  return withoutUnset({
    type: "schedule",
    ...definition,
    tags: definition.tags && [...definition.tags],
    input: decodeValue(definition.input),
    validated: hasMark(definition.input) || undefined,
    paused: isPaused,
    declared: stored.isDeclared,
    revision: stored.revision,
    nextSlot: nextSlot ?? undefined,
    lastSlot: lastSlot ?? undefined,
    lastManualRun,
    dueAt: stored.dueAt ?? undefined,
  });
}

export function restoredSchedule(record: RecordOf<"schedule">): ScheduleRecord {
  const { name, job, queue, priority, key, expiresIn, missed, overlap, heldTo, revision } = record;
  const timing = resolveTiming(record.timing as TimingOptions, "", { isStored: true });
  const text = textOf(record.input);
  const input = record.validated && text !== null ? withMark(text) : text;
  // In the order that `resolveSchedule` gives, since definitions are compared as text.
  const state: ScheduleState = {
    definition: {
      name,
      job,
      queue,
      input,
      priority,
      key,
      expiresIn,
      tags: record.tags,
      timing,
      missed,
      overlap,
      heldTo,
    },
    isPaused: record.paused,
    nextSlot: record.nextSlot ?? null,
    lastSlot: record.lastSlot ?? null,
    lastManualRun: record.lastManualRun,
  };
  const dueAt = record.paused ? null : (record.dueAt ?? null);
  return { name, revision, dueAt, isDeclared: record.declared, state: JSON.stringify(state) };
}
