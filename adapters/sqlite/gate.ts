// Writes a queue's row in `millrace_gates`: its pause flag, its limits and the features it uses.

import { isMillraceError } from "../../src/core/errors.ts";
import type { ConfigureRequest, Declaring } from "../../src/store/limits.ts";
import type { NewJob } from "../../src/store/queue.ts";
import { NEVER } from "../shared/claiming.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { FEATURE } from "./features.ts";
import { wakeKeys } from "./keys.ts";
import { isFirstTry, keepCall } from "./receipts.ts";
import { registerQueue } from "./transition.ts";

const FEATURES_FAULT = "Millrace queue has more features";

/**
 * A column that fails the batch if the queue uses a feature that the batch omits (see `features.ts`).
 * Raises the error with a bad JSON path, like `VERSION_GUARD`.
 */
export function featuresGuard(batch: SqliteBatch): SQL {
  return sql`(
    SELECT json_type('1', ${sql.raw(`iif(features & ~${batch.features}, '${FEATURES_FAULT}', '$')`)})
    FROM millrace_gates WHERE queue = :queue)`;
}

export function isFeaturesFault(error: unknown): boolean {
  return isMillraceError(error, "store_failed") && error.message.includes(FEATURES_FAULT);
}

export function noteFeaturesOf(batch: SqliteBatch, queue: string, jobs: readonly NewJob[]): void {
  let used = 0;
  for (const { key, unique, expiresAt, expiresIn, parent } of jobs) {
    if (key !== undefined) used |= FEATURE.keys;
    if ((expiresAt ?? expiresIn) !== undefined) used |= FEATURE.expiry;
    if (unique?.replaces) used |= FEATURE.replacing;
    if (parent !== undefined) used |= FEATURE.workflows;
  }
  if (used !== 0) noteFeatures(batch, queue, used);
}

export function noteFeatures(batch: SqliteBatch, queue: string, used: number): void {
  batch.add(sql`
    INSERT INTO millrace_gates (queue, job_features) VALUES (${queue}, ${used})
    ON CONFLICT DO UPDATE SET job_features = job_features | excluded.job_features
    WHERE excluded.job_features & ~job_features`);
}

/** Merges a caller's limits into the stored ones. See `Declaration`. */
export function declareLimits(batch: SqliteBatch, request: Declaring & { queue: string }): void {
  const { queue, limits, declaration } = request;
  const given = JSON.stringify(declaration?.limits ?? limits);
  // Rounded up, so that the row is written at most once a minute.
  const minute = sql`(CAST(:now AS INTEGER) / 60000 + 1) * 60000`;
  // An earlier release declares a limit without noting when.
  const declaredAt = sql`coalesce(declared_at->>key, ${minute})`;
  const kept = declaration
    ? sql`(SELECT json_group_object(key, json(value)) FROM json_each(declared)
        WHERE ${declaredAt} + max(${declaration.keepsOthersFor}, coalesce(value->>'per', 0)) > :now)`
    : sql`'{}'`;
  const merged = sql`json_patch(${kept}, ${given})`;
  const times = sql`(
    SELECT json_group_object(key, iif(${given}->>key IS NULL, ${declaredAt}, ${minute})) FROM json_each(${merged}))`;
  if (Object.values(declaration?.limits ?? limits ?? {}).some(Boolean))
    batch.add(sql`INSERT INTO millrace_gates (queue) VALUES (${queue}) ON CONFLICT DO NOTHING`);
  if (batch.uses("keys")) wakeKeysIfChanging(batch, sql`json_patch(${merged}, overrides)`);
  batch.add(sql`
    UPDATE millrace_gates SET declared = ${merged}, declared_at = ${times}
    WHERE queue = ${queue} AND (declared <> ${merged} OR declared_at <> ${times})`);
}

export function configure(batch: SqliteBatch, request: ConfigureRequest): Later<void> {
  const { queue, token, isPaused, overrides } = request;
  const isToChange = sql`queue = ${queue} AND ${isFirstTry(batch, queue, token)}`;
  registerQueue(batch, queue);
  batch.add(sql`INSERT INTO millrace_gates (queue) VALUES (${queue}) ON CONFLICT DO NOTHING`);
  if (isPaused !== undefined) {
    batch.add(sql`UPDATE millrace_gates SET is_paused = ${Number(isPaused)} WHERE ${isToChange}`);
  }
  if (overrides !== undefined) {
    // json_patch would drop the nulls.
    const pairs = Object.entries(overrides ?? {}).map(
      ([name, value]) => sql`, ${`$.${name}`}, json(${JSON.stringify(value)})`,
    );
    const merged = overrides === null ? sql`'{}'` : sql`json_set(overrides ${sql.join(pairs)})`;
    wakeKeysIfChanging(batch, sql`json_patch(declared, ${merged})`);
    batch.add(sql`UPDATE millrace_gates SET overrides = ${merged} WHERE ${isToChange}`);
  }
  keepCall(batch, queue, token);
  return () => {};
}

// Wakes every sleeping key if the per-key limits change, since the old limits set their wake times.
// `limits` computes the new limits from the queue's row in `millrace_gates`.
function wakeKeysIfChanging(batch: SqliteBatch, limits: SQL): void {
  const areChanging = sql`EXISTS (
    SELECT 1 FROM millrace_gates WHERE queue = :queue
      AND json_array(per_key, key_rate_limit, key_rate_per)
        <> json_extract(${limits}, '$.perKey', '$.ratePerKey.limit', '$.ratePerKey.per'))`;
  wakeKeys(batch, NEVER, sql`iif(${areChanging}, -1, 0)`);
}
