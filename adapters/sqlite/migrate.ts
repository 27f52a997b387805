import { checkOptions } from "../../src/core/support/check.ts";
import {
  checkFromVersion,
  type MigrationSqlOptions,
  type Migrator,
} from "../shared/schema-version.ts";
import { type Statement, toScript } from "../shared/statement.ts";
import type { SqliteDriver } from "./driver.ts";
import { MIGRATIONS } from "./migrations.generated.ts";

export const LATEST: number = MIGRATIONS.length;

export const COUNT_VERSION_TABLES: Statement = {
  sql: "SELECT count(*) FROM sqlite_master WHERE name = 'millrace_migrations'",
  params: [],
};
export const READ_VERSION: Statement = {
  sql: "SELECT max(version) FROM millrace_migrations",
  params: [],
};

/** Each migration inserts its own version, so of several upgrades that race, all but one roll back. */
export function upgradeStatements(from: number): Statement[] {
  return MIGRATIONS.slice(from)
    .flat()
    .map((sql) => ({ sql, params: [] }));
}

export function isUpgrade(statements: readonly Statement[]): boolean {
  return statements.at(-1)?.sql === MIGRATIONS.at(-1)?.at(-1);
}

export function migratorOf(driver: SqliteDriver): Migrator {
  const readNumber = async (query: Statement): Promise<number> => {
    const [rows] = await driver.batch([query], "read");
    return Number(rows?.[0]?.[0] ?? 0);
  };
  return {
    latest: LATEST,
    read: async () => (await readNumber(COUNT_VERSION_TABLES)) && readNumber(READ_VERSION),
    async upgradeFrom(version) {
      await driver.batch(upgradeStatements(version), "write");
    },
  };
}

/** The SQL that brings a database up to this release, for your own migration tool. */
export function migrationSql(options: MigrationSqlOptions = {}): string {
  checkOptions(options, ["from"], "migrationSql()");
  return toScript(MIGRATIONS.slice(checkFromVersion(options, LATEST)).flat());
}
