// Recognises a store that is full or read-only. It would take the same write later, so finished work
// waits for it. Such a fault has no code of its own, and keeps only its message across RPC.
import { isMillraceError, messageOf } from "../core/errors.ts";

const SQLSTATE = /^[\dA-Z]{3}\d[\dA-Z]$/;

interface Signs {
  sqlState: string;
  messages: readonly RegExp[];
}

const FULL: Signs = {
  // Also Neon's size limit.
  sqlState: "53100",
  messages: [
    /SQLITE_FULL|database or disk is full/,
    // Postgres, through a client that gives no SQLSTATE.
    /could not extend file|No space left on device/,
    // D1, and any server's "Insufficient Storage".
    /Exceeded maximum DB size|exceeded D1's .*storage limit|HTTP status 507/,
  ],
};

const READ_ONLY: Signs = {
  sqlState: "25006",
  messages: [
    // SQLite. A disk that is full or over its quota can also show as an I/O error.
    /SQLITE_(READONLY|IOERR)|readonly database|disk I\/O error/,
    /in a read-only transaction/,
    // The quotas of D1, Durable Objects and Turso.
    /exceeded D1's .*row write limit|Exceeded allowed rows written/,
    /write operations are forbidden|writes are blocked/,
  ],
};

function shows({ sqlState, messages }: Signs, cause: unknown, message: string): boolean {
  const code = String((cause as { code?: unknown } | undefined)?.code);
  // A SQLSTATE decides, since the message may be in any language, or quote the app's own data.
  // Prisma's P2010 is not one.
  if (SQLSTATE.test(code) && code !== "P2010") return code === sqlState;
  return messages.some((sign) => sign.test(`${code} ${message}`));
}

function isFault(signs: Signs, error: unknown): boolean {
  const isOfStore =
    isMillraceError(error, "store_failed") || isMillraceError(error, "store_unavailable");
  return isOfStore && shows(signs, error.cause, error.message);
}

/** The store has no room, but may still take deletes. */
export function isFull(error: unknown): boolean {
  return isFault(FULL, error);
}

export function isUnwritable(error: unknown): boolean {
  return isFull(error) || isFault(READ_ONLY, error);
}

/** Advice, with no full stop, if what a database client threw means that the store is full. */
export function cureIfFull(cause: unknown): string | undefined {
  if (!shows(FULL, cause, messageOf(cause))) return undefined;
  return (
    "The store is full. Sweeps free the room of finished jobs whose time is up. " +
    'To free more, use mill.purge() or "millrace purge", or raise the size limit'
  );
}
