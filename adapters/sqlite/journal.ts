// Workflow journal operations: save, commit, read, and deliver letters.

import type {
  CommitRequest,
  DeliverReply,
  DeliverRequest,
  JournalReply,
  JournalRequest,
  SaveRequest,
} from "../../src/store/journal.ts";
import type { Refusal } from "../../src/store/queue.ts";
import { ENTRIES_PER_PAGE } from "../shared/claiming.ts";
import { FENCED } from "../shared/commit.ts";
import { sql } from "../shared/sql.ts";
import { toRefusal } from "./ack-groups.ts";
import { concatResults, type Later, type SqliteBatch } from "./batch.ts";
import { bodyTables, isAmong, itemTables } from "./bulk.ts";
import { readyIfMailed } from "./due.ts";
import { FEATURE } from "./features.ts";
import { noteFeatures } from "./gate.ts";
import { addToOutbox, isWritable } from "./outbox.ts";
import { ack } from "./settle.ts";

export function save(batch: SqliteBatch, { queue, saves }: SaveRequest): Later<Refusal[]> {
  noteFeatures(batch, queue, FEATURE.workflows);
  addToOutbox(batch, queue, saves);
  const rows = saves.flatMap(({ id, lease, entries }) =>
    entries.map(({ name, body }): [...string[], string] => [id, lease, name, body]),
  );
  for (const items of bodyTables(rows)) {
    batch.add(sql`
      INSERT INTO millrace_entries (job_id, name, at, body)
      SELECT job.id, item.value->>2, ${batch.now}, item.body FROM ${items} CROSS JOIN millrace_jobs AS job
      WHERE ${isWritable(queue)} ON CONFLICT DO NOTHING`);
  }
  const refused = itemTables(saves.map(({ id, lease }) => [id, lease])).map((items) => {
    batch.add(sql`
      UPDATE millrace_jobs SET revivals = coalesce(revivals, 0), lost_leases = 0, expires_at = NULL
      WHERE id IN (
        SELECT job.id FROM ${items} CROSS JOIN millrace_jobs AS job
        WHERE ${isWritable(queue)} AND (revivals IS NULL OR lost_leases > 0 OR expires_at IS NOT NULL))`);
    // A job that was replaced while it ran has no change token until it is handed back.
    return batch.add(sql`
      SELECT item.value->>0 AS id, item.value->>1 AS lease, job.state,
        iif(job.state = 'running' AND job.started_at IS NULL, job.lease, NULL) AS replaced, job.lease AS holder
      FROM ${items} LEFT JOIN millrace_jobs AS job ON job.id = item.value->>0
      WHERE (${isWritable(queue)}) IS NOT TRUE`);
  });
  return () => concatResults(refused)().map(toRefusal);
}

/**
 * Adds the save or ack of a commit. If it would be refused or is a repeat, fails the batch with a
 * bad JSON path, like `VERSION_GUARD`.
 */
export function commit(batch: SqliteBatch, request: CommitRequest): void {
  const { queue } = request;
  const { id, lease } = request.save ?? request.ack;
  const mayCommit = sql`
    EXISTS (SELECT 1 FROM ${itemTables([[id, lease]])[0]} CROSS JOIN millrace_jobs AS job WHERE ${isWritable(queue)})
    AND NOT EXISTS (SELECT 1 FROM millrace_entries
      WHERE job_id = ${id} AND name = ${request.save?.entries[0]?.name ?? null})`;
  batch.add(sql`SELECT json_type('1', iif(${mayCommit}, '$', ${FENCED})) AS guard`);
  if (request.save) save(batch, { queue, saves: [request.save] });
  else ack(batch, { queue, acks: [request.ack] });
}

export function journal(batch: SqliteBatch, request: JournalRequest): Later<JournalReply> {
  const { ids, after = "", maxBytes } = request;
  const rows = batch.add(sql`
    SELECT entry.job_id, entry.name, entry.at, entry.body, page.found FROM (
      SELECT job_id, name, count(*) OVER () AS found, row_number() OVER line AS place, sum(bytes) OVER line AS bytes
      FROM (
        SELECT job_id, name, octet_length(body) AS bytes FROM json_each(${JSON.stringify(ids)}) AS item
        CROSS JOIN millrace_entries ON job_id = item.value AND name > iif(item.key = 0, ${after}, '')
        LIMIT ${ENTRIES_PER_PAGE + 1})
      WINDOW line AS (ORDER BY job_id, name ROWS UNBOUNDED PRECEDING)) AS page
    CROSS JOIN millrace_entries AS entry USING (job_id, name)
    WHERE place = 1 OR (bytes <= ${maxBytes} AND place <= ${ENTRIES_PER_PAGE}) ORDER BY place`);
  return () => ({
    entries: rows().map((row) => ({
      job: String(row[0]),
      name: String(row[1]),
      at: Number(row[2]),
      body: String(row[3]),
    })),
    more: Number(rows()[0]?.[4] ?? 0) > rows().length,
  });
}

export function deliver(batch: SqliteBatch, request: DeliverRequest): Later<DeliverReply> {
  const { queue, letters, onlyLive, maxMail } = request;
  const takesLetters = sql`+job.queue = ${queue}
    AND ${sql.raw(onlyLive ? "job.finished_at IS NULL" : "+job.state <> 'succeeded'")}`;
  const mostBefore = maxMail === undefined ? undefined : maxMail - (letters[0]?.weight ?? 0);
  const isOpen =
    mostBefore === undefined
      ? takesLetters
      : sql`${takesLetters} AND coalesce(mail, 0) <= ${mostBefore}`;
  const isNew = sql.raw(`NOT EXISTS (
    SELECT 1 FROM millrace_entries WHERE job_id = item.value->>0 AND millrace_entries.name = item.value->>1)`);
  noteFeatures(batch, queue, FEATURE.workflows);
  const missed = bodyTables(
    letters.map(({ job, name, weight, body }) => [job, name, weight, body]),
  ).map((items) => {
    const added = sql`(
      SELECT item.value->>0 AS id, sum(item.value->>2) AS weight FROM ${items} WHERE ${isNew} GROUP BY 1) AS added`;
    batch.add(sql`
      UPDATE millrace_jobs AS job SET revivals = coalesce(revivals, 0), mail = coalesce(mail, 0) + added.weight
      FROM ${added} WHERE job.id = added.id AND ${isOpen}`);
    // With maxMail there is one letter, and the update has decided on it.
    const wasOpen = mostBefore === undefined ? isOpen : sql`changes() > 0`;
    batch.add(sql`
      INSERT INTO millrace_entries (job_id, name, at, body)
      SELECT job.id, item.value->>1, ${batch.now}, item.body FROM ${items} CROSS JOIN millrace_jobs AS job
      WHERE job.id = item.value->>0 AND ${wasOpen} ON CONFLICT DO NOTHING`);
    return batch.add(sql`SELECT item.value->>1 FROM ${items} WHERE ${isNew}`);
  });
  const addressed = isAmong([...new Set(letters.map(({ job }) => job))]);
  readyIfMailed(batch, queue, addressed);
  const jobs = batch.add(sql`
    SELECT max(state = 'ready') AS has_ready, max(${takesLetters}) AS is_open
    FROM millrace_jobs AS job WHERE ${addressed}`);
  return () => {
    const names = concatResults(missed)().map((row) => String(row[0]));
    const [hasReady, isTaking] = [0, 1].map((cell) => Number(jobs()[0]?.[cell]) === 1);
    return {
      missed: names,
      hasReady: hasReady === true,
      ...(isTaking && maxMail !== undefined && names.length > 0 && { isFull: true }),
    };
  };
}
