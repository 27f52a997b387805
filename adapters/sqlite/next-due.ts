import { type SQL, sql } from "drizzle-orm";
import type { ClaimReply, NextDue } from "../../src/store/queue.ts";
import { type Batch, type Later, numberOrNull } from "./batch.ts";
import { IS_GATED } from "./gate.ts";
import { NEVER, Rules } from "./rules.ts";

// Everything here reads one row of `gates`.

export function gates(batch: Batch): SQL {
  return sql`(SELECT *, ${batch.now} AS now FROM millrace_queues) AS gate`;
}

const rules = new Rules((column) => `gate.${column}`);

const firstDue = (state: string): string => `(
  SELECT min(due_at) FROM millrace_jobs INDEXED BY millrace_jobs_due
  WHERE queue = gate.name AND state = '${state}' AND due_at IS NOT NULL)`;
const earliest = (...times: string[]): string =>
  `min(${times.map((time) => `coalesce(${time}, ${NEVER})`).join(", ")})`;

const KEYLESS = rules.firstReady("min(run_at, gate.now)", "''");
const KEYED = `iif(EXISTS (SELECT 1 FROM ${rules.keysWithSlots}), gate.now,
  (SELECT min(opens_at) FROM millrace_keys INDEXED BY millrace_keys_line
    WHERE queue = gate.name AND opens_at IS NOT NULL))`;
const NEXT_START = `iif(${rules.slots} <= 0, NULL,
  max(${earliest(KEYLESS, KEYED)}, coalesce(${rules.rateOpensAt("rate", "''")}, 0)))`;

const PLAIN = earliest(firstDue("running"), KEYLESS, firstDue("scheduled"));
const GATED = earliest(
  firstDue("running"),
  `iif(gate.is_paused, NULL, ${earliest(NEXT_START, firstDue("scheduled"), firstDue("ready"))})`,
);
const NEXT_SCHEDULE = `(SELECT min(due_at) FROM millrace_schedules
  INDEXED BY millrace_schedules_due WHERE queue = gate.name AND due_at IS NOT NULL)`;
const HAS_OUTBOX = "EXISTS (SELECT 1 FROM millrace_outbox WHERE queue = gate.name)";

const orNull = (time: string): SQL => sql.raw(`nullif(${time}, ${NEVER})`);

export const NEXT_DUE_OF_ANY_KIND: SQL = orNull(
  earliest(GATED, NEXT_SCHEDULE, `iif(${HAS_OUTBOX}, gate.now, NULL)`),
);

export interface QueueOutlook {
  times: Later<NextDue>;
  gate: Later<Pick<ClaimReply, "isPaused" | "hasRate"> & { isGated: boolean }>;
}

export function readNextDue(batch: Batch, queue: string): QueueOutlook {
  const rows = batch.add(sql`
    SELECT ${batch.now} AS now, ${orNull(batch.mayBeGated ? GATED : PLAIN)} AS due,
      ${sql.raw(NEXT_SCHEDULE)} AS schedule, ${sql.raw(HAS_OUTBOX)} AS outbox, is_paused,
      coalesce(rate_limit, key_rate_limit) AS rate, ${IS_GATED} AS gated
    FROM (SELECT 1) LEFT JOIN ${gates(batch)} ON gate.name = ${queue}`);
  const cell = (index: number): number | null => numberOrNull(rows()[0]?.[index]);
  return {
    times: () => ({
      now: cell(0) as number,
      nextDueAt: cell(1),
      nextScheduleAt: cell(2),
      hasOutbox: cell(3) === 1,
    }),
    gate: () => ({ isPaused: cell(4) === 1, hasRate: cell(5) !== null, isGated: cell(6) === 1 }),
  };
}
