import { isMillraceError, MillraceError } from "../../src/errors.ts";
import type { SqliteDriver, Statement } from "./driver.ts";
import { MIGRATIONS } from "./migrations.generated.ts";

export const SCHEMA_VERSION: number = MIGRATIONS.length;

/**
 * Leads every batch, and fails it unless the schema is this release's: SQLite has no way to raise an
 * error outside a trigger, but bad JSON will do. So checking the version costs no round trip.
 */
export const VERSION_GUARD: Statement = {
  sql: `SELECT json(iif(max(version) = ${SCHEMA_VERSION}, '1', 'wrong version')) FROM millrace_migrations`,
  params: [],
};

/** 0 for a database that Millrace has not touched. Refuses one from a newer release. */
export async function readVersion(driver: SqliteDriver): Promise<number> {
  const read = async (sql: string): Promise<number> => {
    const [rows] = await driver.batch([{ sql, params: [] }], "read");
    return Number(rows?.[0]?.[0] ?? 0);
  };
  const hasTable = await read(
    "SELECT count(*) FROM sqlite_master WHERE name = 'millrace_migrations'",
  );
  const version = hasTable ? await read("SELECT max(version) FROM millrace_migrations") : 0;
  if (version <= SCHEMA_VERSION) return version;
  throw new MillraceError(
    "schema_too_new",
    `This database was written by a newer release of Millrace: its schema is version ${version}, ` +
      `and this release knows up to ${SCHEMA_VERSION}. Upgrade the millrace package. Nothing was changed.`,
  );
}

export function schemaOutdated(version: number): MillraceError {
  return new MillraceError(
    "schema_outdated",
    `This database's schema is version ${version}, this release needs ${SCHEMA_VERSION}, ` +
      "and autoMigrate is off. Call mill.migrate().",
  );
}

export async function migrate(driver: SqliteDriver): Promise<void> {
  for (let version = await readVersion(driver); version < SCHEMA_VERSION; ) {
    const statements = (MIGRATIONS[version] ?? []).map((sql) => ({ sql, params: [] }));
    try {
      await driver.batch(statements, "write");
      version++;
    } catch (error) {
      // Each migration inserts its own version, so of several that race, all but one roll back.
      const current = isMillraceError(error, "store_failed") ? await readVersion(driver) : version;
      if (current === version) throw error;
      version = current;
    }
  }
}
