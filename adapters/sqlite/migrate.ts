import { type SQL, sql } from "drizzle-orm";
import { checkOptions } from "../../src/support/check.ts";
import {
  checkFromVersion,
  type MigrationSqlOptions,
  type Migrator,
} from "../sql/schema-version.ts";
import { toScript } from "../sql/statement.ts";
import type { SqliteDriver } from "./driver.ts";
import { MIGRATIONS } from "./migrations.generated.ts";

const LATEST: number = MIGRATIONS.length;

/**
 * Leads every batch, and fails it unless the schema is this release's. SQLite has no way to raise an
 * error outside a trigger, but a bad JSON path will do, and is quoted in the message.
 */
export function versionGuard(): SQL {
  return sql.raw(`
    SELECT json_type('1', iif(max(version) = ${LATEST}, '$', 'Millrace needs schema version ${LATEST}'))
    FROM millrace_migrations`);
}

export function migratorOf(driver: SqliteDriver): Migrator {
  const readNumber = async (sql: string): Promise<number> => {
    const [rows] = await driver.batch([{ sql, params: [] }], "read");
    return Number(rows?.[0]?.[0] ?? 0);
  };
  return {
    latest: LATEST,
    async read() {
      const hasTable = await readNumber(
        "SELECT count(*) FROM sqlite_master WHERE name = 'millrace_migrations'",
      );
      return hasTable ? readNumber("SELECT max(version) FROM millrace_migrations") : 0;
    },
    async upgradeFrom(version) {
      // Each migration inserts its own version, so of several that race, all but one roll back.
      const statements = MIGRATIONS.slice(version).flat();
      await driver.batch(
        statements.map((sql) => ({ sql, params: [] })),
        "write",
      );
    },
  };
}

/** The SQL that brings a database up to this release, for your own migration tool. */
export function migrationSql(options: MigrationSqlOptions = {}): string {
  checkOptions(options, ["from"], "migrationSql()");
  return toScript(MIGRATIONS.slice(checkFromVersion(options, LATEST)).flat());
}
