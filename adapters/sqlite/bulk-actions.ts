// The operations that only bulk actions need.

import {
  BOOKMARK_LIFE,
  type BookmarkRequest,
  type DeliverToEachReply,
  type DeliverToEachRequest,
} from "../../src/store/bulk.ts";
import { BOOKMARKS } from "../shared/receipts.ts";
import { sql } from "../shared/sql.ts";
import type { Later, SqliteBatch } from "./batch.ts";
import { isAmong } from "./bulk.ts";
import { readyIfMailed } from "./due.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { deleteOldReceipts } from "./receipts.ts";

export function deliverToEach(
  batch: SqliteBatch,
  { queue, ids, letter: { name, body, weight }, maxMail }: DeliverToEachRequest,
): Later<DeliverToEachReply> {
  const itsLetter = sql`FROM millrace_entries AS entry WHERE job_id = millrace_jobs.id AND entry.name = ${name}`;
  const lacksIt = sql`+queue = ${queue} AND finished_at IS NULL AND NOT EXISTS (SELECT 1 ${itsLetter})`;
  noteFeatures(batch, queue, FEATURE.workflows);
  // A time of -1 marks the letters that this try adds, until their weight has been counted.
  batch.add(sql`
    INSERT INTO millrace_entries (job_id, name, at, body)
    SELECT id, ${name}, -1, ${body} FROM millrace_jobs
    WHERE ${isAmong(ids)} AND ${lacksIt} AND coalesce(mail, 0) <= ${maxMail - weight}`);
  batch.add(sql`
    UPDATE millrace_jobs SET revivals = coalesce(revivals, 0), mail = coalesce(mail, 0) + ${weight}
    WHERE ${isAmong(ids)} AND EXISTS (SELECT 1 ${itsLetter} AND at = -1)`);
  batch.add(sql`
    UPDATE millrace_entries SET at = ${batch.now}
    WHERE job_id IN (SELECT value FROM json_each(${JSON.stringify(ids)})) AND name = ${name} AND at = -1`);
  readyIfMailed(batch, queue, isAmong(ids));
  const rows = batch.add(sql`
    SELECT sum(EXISTS (SELECT 1 ${itsLetter} AND body = ${body})) AS added,
      json_group_array(id) FILTER (WHERE ${lacksIt}) AS lacking, max(state = 'ready') AS has_ready
    FROM millrace_jobs WHERE ${isAmong(ids)}`);
  return () => {
    const [added, full, hasReady] = [0, 1, 2].map((cell) => rows()[0]?.[cell]);
    return {
      added: Number(added ?? 0),
      full: JSON.parse(String(full)).sort(),
      hasReady: Number(hasReady) === 1,
    };
  };
}

export function bookmark(
  batch: SqliteBatch,
  { name, value }: BookmarkRequest,
): Later<string | null> {
  const isIt = sql`queue = ${BOOKMARKS} AND label = ${name}`;
  if (value === null) batch.add(sql`DELETE FROM millrace_receipts WHERE ${isIt}`);
  else if (value !== undefined) {
    deleteOldReceipts(batch, BOOKMARKS, 10);
    batch.add(sql`
      INSERT OR REPLACE INTO millrace_receipts (queue, label, last_name, expires_at, answers)
      VALUES (${BOOKMARKS}, ${name}, '', ${batch.now} + ${BOOKMARK_LIFE}, json_quote(${value}))`);
  }
  const rows = batch.add(sql`
    SELECT answers FROM millrace_receipts WHERE ${isIt} AND expires_at > ${batch.now}`);
  return () => JSON.parse(String(rows()[0]?.[0] ?? null));
}
