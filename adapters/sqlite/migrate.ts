import { checkOptions } from "../../src/core/support/check.ts";
import {
  checkFromVersion,
  type MigrationSqlOptions,
  type Migrator,
} from "../shared/schema-version.ts";
import { toScript } from "../shared/statement.ts";
import type { SqliteDriver } from "./driver.ts";
import { MIGRATIONS } from "./migrations.generated.ts";

export const LATEST: number = MIGRATIONS.length;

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
