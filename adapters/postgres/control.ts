// Admin operations on jobs and queues. Each is passed over if a receipt shows that it has been tried.

import {
  type AmendRequest,
  type CancelReply,
  type CancelRequest,
  REVIVABLE_STATES,
  type ReopenRequest,
  type ReviveRequest,
} from "../../src/store/admin.ts";
import type { ConfigureRequest } from "../../src/store/limits.ts";
import { RECEIPT_LIFE } from "../../src/store/receipts.ts";
import { idsWith } from "../shared/receipts.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { arrayOf, invoke, type PostgresCall } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";
import { afterReceiptsOf, unlessApplied } from "./receipts.ts";

type Change = Pick<CancelRequest, "queue" | "ids" | "token" | "causes">;

interface Changed<Reply = unknown> {
  reply: Reply;
  results: [string, unknown][];
}

/** `apply` is given an array of the ids that the change has yet to be tried on. */
function changing(
  options: PostgresDialectOptions,
  { queue, ids, token, causes }: Change,
  apply: (untried: SQL) => SQL,
): SQL {
  const change = { queue, ids: arrayOf(ids), token, causes: JSON.stringify(causes) };
  const reply = sql`to_jsonb(${apply(invoke(options, "untried", change))})`;
  return invoke(options, "keep_change", { ...change, reply });
}

function changedIds({ results }: Changed): string[] {
  return idsWith(results, "live", "finished");
}

function wasChanged(changed: Changed): boolean {
  return changedIds(changed).length > 0;
}

export function cancel(
  options: PostgresDialectOptions,
  request: CancelRequest,
): PostgresCall<CancelReply> {
  const { queue, token, keepFor, undo, lease } = request;
  const cancelling = changing(options, request, (ids) =>
    invoke(options, "cancel_or_undo", {
      queue,
      channel: options.channel,
      ids,
      token,
      keep_for: keepFor,
      notice_prefix: request.noticePrefix,
      undo: JSON.stringify(undo),
      lease,
    }),
  );
  const soonDeleted = keepFor < RECEIPT_LIFE ? request.ids : [];
  return {
    expression: afterReceiptsOf(options, { queue, ids: soonDeleted }, cancelling),
    read: ({ reply, results }: Changed<CancelReply>) => ({
      ids: idsWith(results, "finished"),
      ...(undo && { undoing: idsWith(results, "live") }),
      hasOutbox: reply.hasOutbox,
    }),
  };
}

export function reopen(
  options: PostgresDialectOptions,
  { queue, id, token, letter }: ReopenRequest,
): PostgresCall<boolean> {
  const { channel } = options;
  const expression = changing(options, { queue, ids: [id], token }, (ids) =>
    invoke(options, "reopen", { queue, channel, id: sql`(${ids})[1]`, token, ...letter }),
  );
  return { expression, read: wasChanged };
}

export function revive(
  options: PostgresDialectOptions,
  request: ReviveRequest,
): PostgresCall<string[]> {
  const [{ queue, token }, { channel }] = [request, options];
  const expression = changing(options, request, (ids) =>
    invoke(options, "revive", { queue, channel, ids, token, from: arrayOf(REVIVABLE_STATES) }),
  );
  return { expression, read: changedIds };
}

export function amend(
  options: PostgresDialectOptions,
  { queue, id, token, priority, runAt, delay }: AmendRequest,
): PostgresCall<boolean> {
  const { channel } = options;
  const fields = { priority, run_at: runAt, delay };
  const expression = changing(options, { queue, ids: [id], token }, (ids) =>
    invoke(options, "amend", { queue, channel, id: sql`(${ids})[1]`, token, ...fields }),
  );
  return { expression, read: wasChanged };
}

export function configure(
  options: PostgresDialectOptions,
  request: ConfigureRequest,
): PostgresCall<void> {
  const configuring = invoke(options, "configure", {
    queue: request.queue,
    channel: options.channel,
    is_paused: JSON.stringify(request.isPaused),
    overrides: JSON.stringify(request.overrides),
  });
  return { expression: unlessApplied(options, request, configuring), read: () => {} };
}
