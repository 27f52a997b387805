// Translates the errors of SQLite clients into Millrace errors, and decides which are worth retrying.

import { isMillraceError, type MillraceError, messageOf } from "../../src/core/errors.ts";
import { storeUnavailable } from "../../src/store/unavailable.ts";
import { codeOf, lacksTableFeatures, storeClosed, storeFailed } from "../shared/faults.ts";

const BUSY_CODE = /^(SQLITE_(BUSY|LOCKED|PROTOCOL)|TRANSACTION_(ACTIVE|TIMEOUT))/;
// The last two mean that the app is using the connection.
const BUSY_MESSAGE =
  /database (table )?is locked|transaction within a transaction|connection is busy executing/;
const CLOSED_MESSAGE =
  /database (connection )?is not open|closed database|Database has closed|statement has been finalized/;

const LOCKED_CURE = "A transaction holds the write lock; if it is your own, pass it as tx";
const ITERATOR_CURE = "Finish or close your iterator on this connection first";

export function isBusy(error: unknown): boolean {
  return BUSY_CODE.test(codeOf(error)) || BUSY_MESSAGE.test(messageOf(error));
}

/** For a database in this process, where only a lock is worth waiting for. */
export function localError(error: unknown): MillraceError {
  if (isMillraceError(error)) return error;
  const message = messageOf(error);
  if (isBusy(error))
    return storeUnavailable(error, /executing/.test(message) ? ITERATOR_CURE : LOCKED_CURE);
  if (codeOf(error) === "CLIENT_CLOSED" || CLOSED_MESSAGE.test(message)) return storeClosed(error);
  return storeFailed(error, /not a database/.test(message) ? "Check the path of the file." : "");
}

/**
 * The Millrace error for what a SQLite client threw. One that does not seem to come from SQLite may
 * be a network fault, and so is retryable.
 */
export function sqliteError(error: unknown): MillraceError {
  const labels = `${codeOf(error)} ${(error as Error | undefined)?.name} ${messageOf(error)}`;
  const isFromSqlite =
    /SQLITE_|SQLiteError|no such table|Millrace/i.test(labels) || lacksTableFeatures(error);
  const isKnown = isFromSqlite || isBusy(error) || CLOSED_MESSAGE.test(labels);
  return isKnown || isMillraceError(error) ? localError(error) : storeUnavailable(error);
}
