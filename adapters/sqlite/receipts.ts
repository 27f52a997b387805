// Reads and writes `millrace_receipts`. See `adapters/shared/receipts.ts`.

import type { CancelRequest } from "../../src/store/admin.ts";
import type { NewJob } from "../../src/store/queue.ts";
import { CALL_KEY_MARK, CALL_TOKEN_LENGTH, RECEIPT_LIFE } from "../../src/store/receipts.ts";
import { ID_LABEL_LENGTH } from "../shared/receipts.ts";
import { type SQL, sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
import { NEW } from "./new-rows.ts";

/** A table of the `label`, `name` and `answer` of each entry under these labels. */
function recalled(batch: SqliteBatch, queue: string, labels: Iterable<string>): SQL {
  return sql`(
    SELECT label, entry.key AS name, entry.value AS answer
    FROM millrace_receipts CROSS JOIN json_each(answers) AS entry
    WHERE queue = ${queue} AND +expires_at > ${batch.now}
      AND label IN (SELECT value FROM json_each(${JSON.stringify([...new Set(labels)])})))`;
}

/** `entries` selects `label`, `name` and `answer`. */
function keep(batch: SqliteBatch, queue: string, entries: SQL): void {
  batch.add(sql`
    INSERT INTO millrace_receipts (queue, label, last_name, expires_at, answers)
    SELECT ${queue}, label, substr(max(name), -100), ${batch.now} + ${RECEIPT_LIFE}, json_group_object(name, answer)
    FROM (${entries}) WHERE true GROUP BY label
    ON CONFLICT DO UPDATE SET expires_at = excluded.expires_at,
      answers = iif(expires_at > ${batch.now}, json_patch(excluded.answers, answers), excluded.answers)`);
  batch.add(sql`
    DELETE FROM millrace_receipts WHERE queue = ${queue} AND (label, last_name) IN (
      SELECT label, last_name FROM (
        SELECT * FROM millrace_receipts WHERE queue = ${queue} ORDER BY label LIMIT 2 * changes())
      WHERE expires_at <= ${batch.now})`);
}

/** Of one queue, or of all. */
export function deleteOldReceipts(
  batch: SqliteBatch,
  queue: string | undefined,
  limit: number,
): void {
  const inQueue = queue === undefined ? undefined : sql`AND queue = ${queue}`;
  batch.add(sql`
    DELETE FROM millrace_receipts WHERE (queue, label, last_name) IN (
      SELECT queue, label, last_name FROM millrace_receipts
      WHERE expires_at <= ${batch.now} ${inQueue} LIMIT ${limit})`);
}

function labelOfId(id: SQL): SQL {
  return sql`substr(${id}, 1, ${sql.raw(String(ID_LABEL_LENGTH))})`;
}

/** Where a job is filed, from its id, name and idempotency key. */
function placeOf(id: SQL, name: SQL, key: SQL): { label: SQL; name: SQL } {
  const markAt = sql`instr(${key}, ${sql.raw(`'${CALL_KEY_MARK}'`)})`;
  const token = sql`substr(${key}, ${markAt} + ${sql.raw(`${CALL_KEY_MARK.length}, ${CALL_TOKEN_LENGTH}`)})`;
  return {
    label: sql`iif(${markAt}, ${token}, ${labelOfId(id)})`,
    name: sql`iif(${markAt}, ${name} || ' ' || ${key}, ${id})`,
  };
}

const STORED = placeOf(sql.raw("id"), sql.raw("name"), sql.raw("idempotency_key"));
const GIVEN = placeOf(NEW.id, NEW.name, NEW.idempotencyKey);
const GIVEN_WITH_NO_KEY = { label: labelOfId(NEW.id), name: NEW.id };

/** What an earlier try did with the new job that is in `item`. */
export interface EarlierTry {
  isAbsent: SQL;
  /** The id that it answered with, or NULL. */
  answer: SQL;
}

export function earlierTry(batch: SqliteBatch, queue: string, jobs: readonly NewJob[]): EarlierTry {
  const haveKeys = jobs.some(({ idempotencyKey }) => idempotencyKey !== null);
  const { label, name } = haveKeys ? GIVEN : GIVEN_WITH_NO_KEY;
  // A search of the text, since a list of the names would cost every enqueue a temporary table.
  const isItsReceipt = sql`receipt.queue = ${queue} AND label = ${label}
    AND receipt.expires_at > ${batch.now} AND instr(answers, json_quote(${name}) || ':')`;
  // Worked out once for all the jobs. Most calls are newer than every receipt, but a key's may be any age.
  const [firstId = ""] = haveKeys ? [] : jobs.map(({ id }) => id).sort();
  const hasNone = sql`NOT EXISTS (SELECT 1 FROM millrace_receipts
    WHERE queue = ${queue} AND label >= ${firstId.slice(0, ID_LABEL_LENGTH)})`;
  return {
    isAbsent: sql`(${hasNone} OR NOT EXISTS (SELECT 1 FROM millrace_receipts AS receipt WHERE ${isItsReceipt}))`,
    answer: sql`(
      SELECT entry.value FROM millrace_receipts AS receipt CROSS JOIN json_each(answers) AS entry
      WHERE ${isItsReceipt} AND entry.key = ${name})`,
  };
}

/** For stored jobs that may be about to be deleted. */
export function keepReceiptsOf(batch: SqliteBatch, queue: string, ids: readonly string[]): void {
  if (ids.length === 0 || batch.alsoWrites) return;
  keep(
    batch,
    queue,
    sql`SELECT ${STORED.label} AS label, ${STORED.name} AS name, id AS answer FROM millrace_jobs
      WHERE ${isAmong(ids)} AND +queue = ${queue} AND parent IS NULL
        AND enqueued_at > ${batch.now} - ${RECEIPT_LIFE}`,
  );
}

/** For the new jobs in `items` that have replaced their `holder`. */
export function keepReplacements(batch: SqliteBatch, queue: string, items: SQL, holder: SQL): void {
  keep(
    batch,
    queue,
    sql`SELECT * FROM (
      SELECT ${GIVEN_WITH_NO_KEY.label} AS label, ${NEW.id} AS name, ${holder} AS answer FROM ${items} LIMIT -1)
      WHERE answer IS NOT NULL`,
  );
}

/** Holds unless the call with this token has been applied. */
export function isFirstTry(batch: SqliteBatch, queue: string, token: string | undefined): SQL {
  if (token === undefined) return sql`true`;
  return sql`NOT EXISTS (SELECT 1 FROM ${recalled(batch, queue, [token])})`;
}

export function keepCall(
  batch: SqliteBatch,
  queue: string,
  token: string | undefined,
  onlyIf: SQL = sql`true`,
): void {
  if (token === undefined) return;
  keep(batch, queue, sql`SELECT ${token} AS label, ${token} AS name, '' AS answer WHERE ${onlyIf}`);
}

export type Change = Pick<CancelRequest, "queue" | "ids" | "token" | "causes">;

/** Selects those of the jobs that the change has yet to be tried on. */
export function isUntried(batch: SqliteBatch, { queue, ids, token, causes }: Change): SQL {
  const forCause =
    causes &&
    sql`OR (label, name) IN (SELECT value, key FROM json_each(${JSON.stringify(causes)}))`;
  const entries = recalled(batch, queue, [token, ...Object.values(causes ?? {})]);
  return sql`${isAmong(ids)} AND id NOT IN (SELECT name FROM ${entries} WHERE label = ${token} ${forCause})`;
}

/** Ends a change. Gives each job's `ChangeResult`, from this try or an earlier one. */
export function keepChange(batch: SqliteBatch, change: Change): Later<[string, unknown][]> {
  const { queue, token, causes } = change;
  const forCauses =
    causes &&
    sql`UNION ALL SELECT value, key, 'unchanged' FROM json_each(${JSON.stringify(causes)})`;
  keep(
    batch,
    queue,
    sql`SELECT ${token} AS label, id AS name,
        iif(change_token IS NOT ${token}, 'unchanged', iif(finished_at IS NULL, 'live', 'finished')) AS answer
      FROM millrace_jobs WHERE ${isUntried(batch, { ...change, causes: undefined })} AND +queue = ${queue} ${forCauses}`,
  );
  const rows = batch.add(sql`SELECT name, answer FROM ${recalled(batch, queue, [token])}`);
  return () => rows().map((row) => [String(row[0]), row[1]]);
}
