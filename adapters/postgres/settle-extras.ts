// Wraps a call of `settle` in what only a few calls need, so that the others pay nothing for it.

import type { ClaimRequest, Leased } from "../../src/store/queue.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { arrayOf, type FunctionArguments, IDS, invoke } from "./call.ts";
import type { SchemaLayout } from "./migrate.ts";

export type SettleRequest = Pick<ClaimRequest, "queue"> & Partial<ClaimRequest>;

export function leasedArguments(writes: readonly Leased[]): FunctionArguments {
  return {
    ids: arrayOf(writes.map(({ id }) => id)),
    leases: arrayOf(writes.map(({ lease }) => lease)),
  };
}

export function withCountedLeases(layout: SchemaLayout, request: SettleRequest, refused: SQL): SQL {
  const { queue, extensions = [] } = request;
  const given = extensions.filter(({ countsIfLost }) => countsIfLost !== undefined);
  if (given.length === 0) return refused;
  const counted = arrayOf(given.filter(({ countsIfLost }) => countsIfLost).map(({ id }) => id));
  return invoke(layout, "count_leases", { queue, ...leasedArguments(given), counted, refused });
}

export function withRefunds(layout: SchemaLayout, request: SettleRequest, refused: SQL): SQL {
  const { queue, acks = [], retries = [] } = request;
  const writes = [acks, retries].flatMap((some) => some.filter(({ isUnstarted }) => isUnstarted));
  if (writes.length === 0) return refused;
  const found = invoke(layout, "lock_unstarted", { queue, all: IDS, ...leasedArguments(writes) });
  const refund = invoke(layout, "refund_starts", { queue, unstarted: sql`unstarted`, refused });
  // The subquery runs first, and so sees the jobs while their leases still hold them.
  return sql`(SELECT ${refund} FROM (SELECT ${found} AS unstarted OFFSET 0) AS found)`;
}
