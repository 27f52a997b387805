// Works out when a queue next needs attention: for a job, a schedule or its outbox.

import type { ClaimReply, DueTimes } from "../../src/store/queue.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { type Later, numberOrNull, type SqliteBatch } from "./batch.ts";
import { FEATURE } from "./features.ts";
import { LimitRules } from "./limit-rules.ts";

// Each `queue` parameter in this file is an SQL expression, not a queue name.

function earliest(...times: (string | false)[]): string {
  const each = times.filter(Boolean).map((time) => `coalesce(${time}, ${NEVER})`);
  return `nullif(min(${each.join(", ")}, ${NEVER}), ${NEVER})`;
}

function nextJobAt(batch: SqliteBatch, queue: string): string {
  const rules = new LimitRules(batch, queue);
  const firstDue = (state: string): string => `(
    SELECT min(due_at) FROM millrace_jobs INDEXED BY millrace_jobs_due
    WHERE queue = ${queue} AND state = '${state}' AND due_at IS NOT NULL)`;
  const keyless = rules.firstReady("min(run_at, :now)", "''");
  if (!batch.hasFlowControl) return earliest(firstDue("running"), keyless, firstDue("scheduled"));

  const keyed =
    batch.uses("keys") &&
    `iif(EXISTS (SELECT 1 FROM ${rules.keysWithSlots}), :now, (
      SELECT min(opens_at) FROM millrace_keys INDEXED BY millrace_keys_line
      WHERE queue = ${queue} AND opens_at IS NOT NULL))`;
  const start = `iif(${rules.slots} <= 0, NULL,
    max(${earliest(keyless, keyed)}, coalesce(${rules.rateOpensAt("rate", "''")}, 0)))`;
  const unpaused = earliest(
    start,
    firstDue("scheduled"),
    batch.uses("expiry") && firstDue("ready"),
    batch.uses("workflows") && firstDue("waiting"),
  );
  return earliest(firstDue("running"), `iif(${rules.gate("is_paused")}, NULL, ${unpaused})`);
}

const nextScheduleAt = (queue: string): string => `(
  SELECT min(due_at) FROM millrace_schedules INDEXED BY millrace_schedules_due
  WHERE queue = ${queue} AND due_at IS NOT NULL)`;
export const hasOutbox = (queue: string): string =>
  `EXISTS (SELECT 1 FROM millrace_outbox WHERE queue = ${queue})`;

export function nextDueOfAnyKind(batch: SqliteBatch, queue: string): SQL {
  const outboxAt = `iif(${hasOutbox(queue)}, :now, NULL)`;
  return sql.raw(earliest(nextJobAt(batch, queue), nextScheduleAt(queue), outboxAt));
}

/** Condition on a row of `millrace_queues` named `listed`. It is far cheaper than the exact time. */
export function mayBeDueBy(time: SQL): SQL {
  return sql`(listed.ready + listed.running > 0 OR ${sql.raw(hasOutbox("listed.name"))}
    OR ${sql.raw(nextScheduleAt("listed.name"))} <= ${time}
    OR (listed.scheduled + listed.waiting > 0 AND EXISTS (
      SELECT 1 FROM millrace_jobs INDEXED BY millrace_jobs_due
      WHERE queue = listed.name AND state IN ('scheduled', 'waiting') AND due_at <= ${time})))`;
}

export interface NextDueReaders {
  times: Later<DueTimes>;
  gate: Later<Pick<ClaimReply, "isPaused" | "hasRate"> & { features: number }>;
  extras: Later<unknown[]>;
}

/** By feature mask, which is all that they depend on. */
const columnsByFeatures = new Map<number, SQL>();

function nextDueColumns(batch: SqliteBatch): SQL {
  const known = columnsByFeatures.get(batch.features);
  if (known) return known;
  const gate = (column: string): string =>
    batch.hasFlowControl ? new LimitRules(batch).gate(column) : "0";
  const text = `:now AS now, ${nextJobAt(batch, ":queue")} AS due, ${nextScheduleAt(":queue")} AS schedule,
    ${hasOutbox(":queue")} AS outbox, ${gate("is_paused")} AS paused, ${gate("features")} AS features`;
  const columns = sql.raw(text.replace(/\s+/g, " "));
  columnsByFeatures.set(batch.features, columns);
  return columns;
}

/** `extras` are more columns for the same statement. */
export function readNextDue(batch: SqliteBatch, extras: readonly SQL[] = []): NextDueReaders {
  const more = extras.map((column, index) => sql`, ${column} AS ${sql.raw(`extra${index}`)}`);
  const rows = batch.add(sql`SELECT ${nextDueColumns(batch)}${sql.join(more)}`);
  const cell = (index: number): number | null => numberOrNull(rows()[0]?.[index]);
  return {
    times: () => ({
      now: cell(0) as number,
      nextDueAt: cell(1),
      nextScheduleAt: cell(2),
      hasOutbox: cell(3) === 1,
    }),
    extras: () => extras.map((_, index) => rows()[0]?.[6 + index]),
    gate() {
      const features = cell(5) ?? 0;
      const hasRate = (features & (FEATURE.rate | FEATURE.keyRate)) !== 0;
      return { isPaused: cell(4) === 1, hasRate, features };
    },
  };
}
