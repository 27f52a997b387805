// Learns whether a Drizzle transaction on node-postgres is still open.
//
// Drizzle keeps no record of that, and goes on sending an ended `tx`'s statements to its connection,
// which the pool may have lent to another transaction. Each transaction has a session of its own, so
// from the first `tx` that we are given, we watch which sessions begin and end them.

import { isPgClient, type PgQueryable } from "./clients.ts";

interface Session {
  client: PgQueryable;
  prepareQuery(query: { sql: string }, ...rest: unknown[]): unknown;
}

interface Unconfirmed {
  session: Session;
  undo(client: PgQueryable): void;
}

const watchedClasses = new WeakSet<object>();
/** The session whose transaction each connection is in, or `null` between transactions. */
let owners = new WeakMap<PgQueryable, Session | null>();
/** Enqueues in a transaction that began before we were watching. */
const unconfirmed = new WeakMap<PgQueryable, Unconfirmed[]>();

function sessionOf(tx: unknown): Session | undefined {
  const session = (tx as { session?: Session } | undefined)?.session;
  if (!isPgClient(session?.client) || typeof session.prepareQuery !== "function") return undefined;
  watch(Object.getPrototypeOf(session));
  return session;
}

function watch(prototype: Session): void {
  if (watchedClasses.has(prototype)) return;
  watchedClasses.add(prototype);
  // This may be a second copy of Drizzle, which has been using the same connections unseen.
  owners = new WeakMap();
  const { prepareQuery } = prototype;
  prototype.prepareQuery = function (query, ...rest) {
    if (/^(begin\b|commit$|rollback$)/.test(query.sql)) noteBoundary(this, query.sql);
    return prepareQuery.call(this, query, ...rest);
  };
}

function noteBoundary(session: Session, sql: string): void {
  const { client } = session;
  owners.set(client, sql.startsWith("begin") ? session : null);
  const enqueues = unconfirmed.get(client) ?? [];
  unconfirmed.delete(client);
  if (sql.startsWith("begin")) return;
  for (const each of enqueues) if (each.session !== session) each.undo(client);
}

/** `false` for any other kind of `tx`, and for one whose connection we know nothing of yet. */
export function isKnownToHaveEnded(tx: unknown): boolean {
  const session = sessionOf(tx);
  const owner = session && owners.get(session.client);
  return owner !== undefined && owner !== session;
}

/**
 * For an enqueue that `isKnownToHaveEnded` could not judge. If the transaction turns out to be another
 * session's, `undo` is called just before that sends its COMMIT or ROLLBACK.
 */
export function undoIfLate(tx: unknown, undo: Unconfirmed["undo"]): void {
  const session = sessionOf(tx);
  if (!session || owners.has(session.client)) return;
  unconfirmed.set(session.client, [...(unconfirmed.get(session.client) ?? []), { session, undo }]);
}
