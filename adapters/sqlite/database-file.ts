// Asks a connection which file its database is in.

import type { Statement } from "../shared/statement.ts";
import type { SqliteRow } from "./driver.ts";

export const LIST_FILES: Statement = { sql: "PRAGMA database_list", params: [] };

/** The file's path, from the rows of `LIST_FILES`. It is `""` in memory. */
export function fileIn(rows: readonly SqliteRow[] = []): string {
  return String(rows[0]?.[2] ?? "");
}
