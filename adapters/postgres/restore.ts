// Imports a queue's exported jobs, outbox messages, schedules and settings in one statement.

import type { Rejection, RestoreReply, RestoreRequest } from "../../src/store/transfer.ts";
import { storeUnavailable } from "../../src/store/unavailable.ts";
import { RECEIPT, receiptJobId } from "../shared/restoring.ts";
import { sql } from "../shared/sql.ts";
import { arrayOf, invoke, type PostgresCall } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { restoreJobs } from "./restore-jobs.ts";

interface RawRestoreReply extends Omit<RestoreReply, "rejected"> {
  unstored: (Rejection & { has_journal: boolean })[];
}

export function restore(
  options: PostgresDialectOptions,
  request: RestoreRequest,
): PostgresCall<RestoreReply> {
  const { queue, settings } = request;
  const { channel } = options;
  const messages = request.messages.map((each) => ({ ...each, receipt: RECEIPT.message(each) }));
  const schedules = request.schedules.map((each) => ({ ...each, receipt: RECEIPT.schedule(each) }));
  const receipts = [...messages, ...schedules].map(({ receipt }) => receipt);
  const ctes = sql`${restoreJobs(request)},
    receipts AS (
      INSERT INTO "millrace".entries (job_id, name, at, body)
      SELECT ${receiptJobId(queue)}, unnest(${arrayOf(settings ? [...receipts, RECEIPT.settings] : receipts)}::text[]), 0, ''
      ON CONFLICT DO NOTHING RETURNING name),
    posted AS (
      INSERT INTO "millrace".outbox (queue, id, body)
      SELECT ${queue}, id, body FROM json_to_recordset(${JSON.stringify(messages)}::json) AS given (receipt text, id text, body text)
      WHERE receipt IN (SELECT name FROM receipts) ON CONFLICT DO NOTHING RETURNING id),
    added AS (
      INSERT INTO "millrace".schedules (queue, name, revision, due_at, is_declared, state)
      SELECT ${queue}, name, revision, "dueAt", "isDeclared", state FROM json_to_recordset(${JSON.stringify(schedules)}::json)
        AS given (receipt text, name text, revision text, "dueAt" bigint, "isDeclared" boolean, state text)
      WHERE receipt IN (SELECT name FROM receipts) ON CONFLICT DO NOTHING RETURNING name),
    listed AS (
      INSERT INTO "millrace".gates (queue) SELECT ${queue}
      WHERE NOT EXISTS (SELECT FROM "millrace".gates WHERE queue = ${queue}) ON CONFLICT DO NOTHING)`;
  const hasSettings = settings
    ? sql`(SELECT ${invoke(options, "configure", {
        queue,
        channel,
        is_paused: settings.isPaused ? "true" : null,
        overrides: sql`${JSON.stringify(settings.overrides)}::jsonb
          || coalesce((SELECT overrides FROM "millrace".gates WHERE queue = ${queue}), '{}')`,
      })} FROM receipts WHERE name = ${RECEIPT.settings}) IS TRUE`
    : sql`false`;
  const expression = sql`json_build_object('hasSettings', ${hasSettings}, 'ids', ARRAY(SELECT id FROM stored),
    'messages', (SELECT count(*) FROM posted), 'schedules', (SELECT count(*) FROM added),
    'unstored', ARRAY(SELECT to_json(unstored) FROM unstored),
    'counted', (SELECT count("millrace".recount(queue, state, jobs)) FROM (
      SELECT queue, state, count(*) AS jobs FROM stored GROUP BY queue, state) AS by_state),
    'announced', (SELECT count("millrace".announce(${channel}, ${queue}))))`;
  return { ctes, expression, read };
}

function read({ hasSettings, ids, messages, schedules, unstored }: RawRestoreReply): RestoreReply {
  // A job conflicted with a row committed after this statement's snapshot. A retry will see that row.
  if (unstored.some(({ holder, has_journal }) => holder === null && has_journal)) {
    throw storeUnavailable("another client was storing the same job or key");
  }
  const rejected = unstored.map(({ id, holder }) => ({ id, holder }));
  return { hasSettings, ids, messages, schedules, rejected };
}
