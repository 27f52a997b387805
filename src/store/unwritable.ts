// Recognises a store that is full or read-only. It would take the same write later, so finished work
// waits for it. Such a fault has no code of its own, and keeps only its message across RPC.
import { isMillraceError } from "../core/errors.ts";

const SQLSTATE = /^[\dA-Z]{3}\d[\dA-Z]$/;
// Disk full, which is also Neon's size limit, and a read-only transaction.
const POSTGRES_CODES = ["53100", "25006"];

const SIGNS = [
  // SQLite. A disk that is full or over its quota can also show as an I/O error.
  /SQLITE_(FULL|READONLY|IOERR)|database or disk is full|readonly database|disk I\/O error/,
  // Postgres, through a client that gives no SQLSTATE.
  /could not extend file|No space left on device|in a read-only transaction/,
  // D1 and Durable Objects.
  /Exceeded maximum DB size|exceeded D1's .*(storage|row write) limit|Exceeded allowed rows written/,
  // Turso, and any server's "Insufficient Storage".
  /write operations are forbidden|writes are blocked|HTTP status 507/,
];

export function isUnwritable(error: unknown): boolean {
  if (!isMillraceError(error, "store_failed") && !isMillraceError(error, "store_unavailable"))
    return false;
  const code = String((error.cause as { code?: unknown } | undefined)?.code);
  // A SQLSTATE decides, since the message may be in any language, or quote the app's own data.
  // Prisma's P2010 is not one.
  if (SQLSTATE.test(code) && code !== "P2010") return POSTGRES_CODES.includes(code);
  return SIGNS.some((sign) => sign.test(`${code} ${error.message}`));
}
