// Keeps a reserved connection of postgres.js out of its pool while our statement is on it.
//
// Version 3 sends a statement with parameters in two parts, and `release()` does not wait for the
// second. The pool's next query would then fall between the two, and fail or get our rows.

import { notInTransaction } from "../shared/transactions.ts";
import { isPostgresJsSql, type PostgresJsSql } from "./clients.ts";

export interface ReservedConnection extends PostgresJsSql {
  release(): void;
}

interface Reservation {
  statements: number;
  isReleased: boolean;
  release(): void;
}

const reservations = new WeakMap<ReservedConnection, Reservation>();

export function isReservedConnection(given: unknown): given is ReservedConnection {
  return isPostgresJsSql(given) && "release" in given;
}

/** Runs `send`, and puts off a `release()` that comes meanwhile. */
export async function whileReserved<T>(
  connection: ReservedConnection,
  send: () => Promise<T>,
): Promise<T> {
  const reservation = reservations.get(connection) ?? watch(connection);
  if (reservation.isReleased) throw notInTransaction();
  reservation.statements++;
  try {
    return await send();
  } finally {
    if (--reservation.statements === 0 && reservation.isReleased) reservation.release();
  }
}

function watch(connection: ReservedConnection): Reservation {
  const reservation = { statements: 0, isReleased: false, release: connection.release };
  connection.release = (): void => {
    reservation.isReleased = true;
    if (reservation.statements === 0) reservation.release();
  };
  reservations.set(connection, reservation);
  return reservation;
}
