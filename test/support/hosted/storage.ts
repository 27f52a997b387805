// The limits of a hosted object's SQLite storage: 2 MB for a row, and a size at which it is full.
import { refuse } from "./refusals.ts";

export const MAX_ROW_BYTES = 2_000_000;
const TOO_BIG = "hosted: row too big";
const CHANGES_TABLES = /^\s*(CREATE|ALTER)\s+TABLE\b/i;
const GROWS = /^\s*(WITH\b.*\b)?(INSERT|UPDATE|REPLACE)\b/is;

type Exec = SqlStorage["exec"];

/** By object id, so that it outlasts an eviction. */
const capacities = new Map<string, number>();

/** From this size on, inserts and updates fail, while deletes work. By default, it is full as it is. */
export function setCapacity(ctx: DurableObjectState, bytes = ctx.storage.sql.databaseSize): void {
  capacities.set(String(ctx.id), bytes);
}

export function limitStorage(ctx: DurableObjectState): void {
  const { sql } = ctx.storage;
  const [id, name] = [String(ctx.id), ctx.id.name ?? "an object"];
  // Looked up on each call, since some tests meter the prototype's.
  const exec: Exec = (...args) => Object.getPrototypeOf(sql).exec.apply(sql, args);
  sql.exec = ((query, ...params) => {
    const capacity = capacities.get(id);
    const isFull = capacity !== undefined && sql.databaseSize >= capacity;
    if (params.some(isTooLong)) refuse("row size", name);
    try {
      const cursor = exec(query, ...params);
      if (CHANGES_TABLES.test(query)) guardRows(exec);
      // Thrown once it has run, since one that matches no row succeeds. The transaction undoes it.
      if (isFull && GROWS.test(query) && cursor.rowsWritten > 0) {
        // One with RETURNING would stay open, and the transaction could not end.
        cursor.toArray();
        throw new Error("database or disk is full: SQLITE_FULL");
      }
      return cursor;
    } catch (error) {
      if (String(error).includes(TOO_BIG)) refuse("row size", name);
      throw error;
    }
  }) as Exec;
}

function isTooLong(value: unknown): boolean {
  if (value instanceof ArrayBuffer) return value.byteLength > MAX_ROW_BYTES;
  if (typeof value !== "string") return false;
  // A UTF-16 unit takes at most three bytes.
  if (value.length * 3 <= MAX_ROW_BYTES) return false;
  return new TextEncoder().encode(value).length > MAX_ROW_BYTES;
}

/** With triggers, which also see a row that has grown a little at a time. */
function guardRows(exec: Exec): void {
  const tables = exec<{ name: string }>(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_*' AND name NOT GLOB 'sqlite_*'",
  ).toArray();
  for (const { name: table } of tables) {
    const size = exec<{ name: string }>(`PRAGMA table_info("${table}")`)
      .toArray()
      .map(({ name }) => `coalesce(octet_length(NEW."${name}"), 0)`)
      .join(" + ");
    for (const event of ["INSERT", "UPDATE"]) {
      const trigger = `"hosted_${event}_${table}"`;
      exec(`DROP TRIGGER IF EXISTS ${trigger}`);
      exec(`CREATE TRIGGER ${trigger} BEFORE ${event} ON "${table}" WHEN ${size} > ${MAX_ROW_BYTES}
        BEGIN SELECT RAISE(ABORT, '${TOO_BIG}'); END`);
    }
  }
}
