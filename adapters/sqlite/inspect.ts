// Reports the schema version, and the size of each table and index.

import { isMillraceError } from "../../src/core/errors.ts";
import type { Inspection, StoredSize } from "../../src/store/inspect.ts";
import { inspectionOf, type Migrator } from "../shared/schema-version.ts";
import { numberOrNull } from "./batch.ts";
import type { SqliteDriver, SqliteRow } from "./driver.ts";

// dbstat reads every page, so a larger database reports only its total size.
const LARGEST_MEASURED = 256 * 1024 * 1024;

const WHOLE = "SELECT page_count * page_size AS bytes FROM pragma_page_count(), pragma_page_size()";
const parts = (bytes: string): string => `
  SELECT name, type, ${bytes} AS bytes FROM sqlite_master AS part
  WHERE type IN ('table', 'index') AND tbl_name GLOB 'millrace_*' ORDER BY name`;

export async function inspect(driver: SqliteDriver, migrator: Migrator): Promise<Inspection> {
  const read = async (sql: string): Promise<SqliteRow[]> =>
    (await driver.batch([{ sql, params: [] }], "read"))[0] ?? [];
  const readIfAllowed = (sql: string): Promise<SqliteRow[] | undefined> =>
    read(sql).catch((error: unknown) =>
      isMillraceError(error, "store_failed") ? undefined : Promise.reject(error),
    );

  const schema = inspectionOf(await migrator.read());
  const bytes = driver.size
    ? await driver.size()
    : numberOrNull((await readIfAllowed(WHOLE))?.[0]?.[0]);
  const measured =
    !driver.size && bytes !== null && bytes <= LARGEST_MEASURED
      ? await readIfAllowed(parts("(SELECT sum(pgsize) FROM dbstat WHERE dbstat.name = part.name)"))
      : undefined;
  const sizes = (measured ?? (await read(parts("NULL")))).map(
    (row) => ({ name: row[0], kind: row[1], bytes: numberOrNull(row[2]) }) as StoredSize,
  );
  return { schema, sizes: [{ name: "database", kind: "database", bytes }, ...sizes] };
}
