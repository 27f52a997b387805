import { type SQL, sql } from "drizzle-orm";
import { isMillraceError } from "../../src/errors.ts";
import type { ConfigureRequest, Limits } from "../../src/store/limits.ts";
import type { Batch, Later } from "./batch.ts";
import { listQueue } from "./transition.ts";

// A batch cannot branch, and flow control more than doubles the statements of a claim. So a claim on a
// queue that is not known to be gated leaves them out, and fails as a whole if it needed them.

export const IS_GATED: SQL = sql.raw(
  "(is_paused OR has_special_jobs OR declared <> '{}' OR overrides <> '{}')",
);

const GATED_FAULT = "Millrace queue is gated";

/** Raises its error as the version guard does. */
export function failIfGated(batch: Batch, queue: string): void {
  batch.add(sql`
    SELECT json_type('1', iif(${IS_GATED}, ${sql.raw(`'${GATED_FAULT}'`)}, '$'))
    FROM millrace_queues WHERE name = ${queue}`);
}

export function isGatedFault(error: unknown): boolean {
  return isMillraceError(error, "store_failed") && error.message.includes(GATED_FAULT);
}

/** Starts a statement that reads the queue's row, and the time, as `gate`. */
export function withGate(batch: Batch, queue: string): SQL {
  return sql`WITH RECURSIVE gate AS MATERIALIZED (
    SELECT *, ${batch.now} AS now FROM millrace_queues WHERE name = ${queue})`;
}

export function declareLimits(batch: Batch, queue: string, limits: Limits): void {
  const declared = JSON.stringify(limits);
  batch.add(sql`
    UPDATE millrace_queues SET declared = ${declared} WHERE name = ${queue} AND declared <> ${declared}`);
  wakeEveryKeyIfChanged(batch, queue);
}

export function configure(batch: Batch, request: ConfigureRequest): Later<void> {
  const { queue, isPaused, overrides } = request;
  listQueue(batch, queue);
  if (isPaused !== undefined) {
    batch.add(
      sql`UPDATE millrace_queues SET is_paused = ${Number(isPaused)} WHERE name = ${queue}`,
    );
  }
  if (overrides !== undefined) {
    // json_patch would drop the nulls.
    const pairs = Object.entries(overrides ?? {}).map(
      ([name, value]) => sql`, ${`$.${name}`}, json(${JSON.stringify(value)})`,
    );
    const merged = overrides === null ? sql`'{}'` : sql`json_set(overrides ${sql.join(pairs)})`;
    batch.add(sql`UPDATE millrace_queues SET overrides = ${merged} WHERE name = ${queue}`);
    wakeEveryKeyIfChanged(batch, queue);
  }
  return () => {};
}

// They fell asleep under the old limits.
function wakeEveryKeyIfChanged(batch: Batch, queue: string): void {
  batch.add(sql`
    UPDATE millrace_keys SET opens_at = NULL WHERE queue = ${queue} AND limit_key IN (
      SELECT limit_key FROM millrace_keys INDEXED BY millrace_keys_line
      WHERE queue = ${queue} AND opens_at IS NOT NULL LIMIT iif(changes() > 0, -1, 0))`);
}
