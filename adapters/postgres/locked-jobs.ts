// Lets a consumer's call pass over jobs that another transaction has locked. An app's transaction
// that replaces a running job holds its lock until it ends, however long that is.

import type { SaveRequest } from "../../src/store/journal.ts";
import type { ClaimRequest, Leased, Refusal } from "../../src/store/queue.ts";
import { sql } from "../shared/sql.ts";
import { arrayOf, checkedNow, IDS, invoke, type PostgresCall } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";

export type HolderRequest = Pick<ClaimRequest, "queue" | "skipLocked"> &
  Partial<Pick<ClaimRequest, "acks" | "retries" | "extensions" | "leaseFor"> & SaveRequest>;

const WRITES = ["acks", "retries", "extensions", "saves"] as const;

function writesOf(request: HolderRequest): Leased[] {
  return WRITES.flatMap((name): readonly Leased[] => request[name] ?? []);
}

/** The reply of a call that did nothing, because these jobs are locked. */
class Locked {
  readonly ids: ReadonlySet<string>;

  constructor(ids: string[]) {
    this.ids = new Set(ids);
  }
}

/** Makes a call lock its jobs first, and do nothing if it cannot. */
function unlessLocked<Reply>(
  options: PostgresDialectOptions,
  call: PostgresCall<Reply>,
  queue: string,
): PostgresCall<Reply | Locked> {
  if (!call.ids) return call;
  // It takes `now`, and so waits for any earlier try of the same claim.
  const locked = invoke(options, "locked_among", { queue, ids: IDS });
  return {
    ...call,
    expression: sql`coalesce(${locked}, (${call.expression})::text)`,
    read: (value: { locked?: string[] }, fields) =>
      value.locked ? new Locked(value.locked) : call.read(value as never, fields),
  };
}

/** A locked job's own due time cannot be moved. Recovery goes by its lease's row first, and that can. */
function keepLeases(
  options: PostgresDialectOptions,
  { queue, leaseFor }: HolderRequest,
  jobs: readonly Leased[],
): PostgresCall<void> {
  const ctes = sql`kept AS (
    UPDATE "millrace".leases SET is_extended = true, due_at = greatest(due_at, ${checkedNow(options)} + ${leaseFor})
    WHERE queue = ${queue} AND lease = ANY (${arrayOf(jobs.map(({ lease }) => lease))}))`;
  return { ctes, expression: sql`NULL`, read: () => {} };
}

export interface HolderCall<Request, Reply> {
  options: PostgresDialectOptions;
  build(options: PostgresDialectOptions, request: Request): PostgresCall<Reply>;
  send<Answer>(call: PostgresCall<Answer>): Promise<Answer>;
}

export async function skippingLocked<
  Request extends HolderRequest,
  Reply extends Refusal[] | { refused: Refusal[] },
>(holderCall: HolderCall<Request, Reply>, request: Request): Promise<Reply> {
  const { options, send } = holderCall;
  const call = holderCall.build(options, request);
  if (!request.skipLocked) return send(call);
  const reply = await send(unlessLocked(options, call, request.queue));
  if (!(reply instanceof Locked)) return reply;
  const isLocked = ({ id }: Leased): boolean => reply.ids.has(id);
  const others = WRITES.map((name) => [name, request[name]?.filter((write) => !isLocked(write))]);
  const rest = await skippingLocked(holderCall, { ...request, ...Object.fromEntries(others) });
  const skipped = writesOf(request).filter(isLocked);
  if (request.leaseFor) await send(keepLeases(options, request, skipped));
  const refused: Refusal[] = Array.isArray(rest) ? rest : rest.refused;
  for (const { id, lease } of skipped) refused.push({ id, lease, reason: "lost", isLocked: true });
  return rest;
}
