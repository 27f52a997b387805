import { checkOptions } from "../../src/core/support/check.ts";
import { checkFlag } from "../shared/options.ts";
import {
  checkFromVersion,
  type MigrationSqlOptions,
  type Migrator,
} from "../shared/schema-version.ts";
import { toScript } from "../shared/statement.ts";
import type { PostgresDriver } from "./driver.ts";
import { FUNCTIONS, MIGRATIONS } from "./migrations.generated.ts";
import { checkSchemaName, inSchema } from "./schema-name.ts";

export const LATEST: number = MIGRATIONS.length;

export interface SchemaLayout {
  schema: string;
  /** `undefined` leaves existing tables as they are. */
  unlogged: boolean | undefined;
}

/**
 * SQL for the schema version, which is stored as the body of a function. Unlike a table, a missing
 * function can be looked up without an error that would abort the app's transaction. The version
 * also survives a schema-only copy.
 */
export function versionIn(schema: string): string {
  return `coalesce((
    SELECT substring(prosrc FROM '[0-9]+')::int FROM pg_catalog.pg_proc
    JOIN pg_catalog.pg_namespace ON pg_namespace.oid = pronamespace
    WHERE proname = 'millrace_version' AND nspname = '${schema}'), 0)`;
}

function upgradeStatements({ schema, unlogged }: SchemaLayout, from: number): string[] {
  if (from === LATEST) return [];
  const stamp = `CREATE OR REPLACE FUNCTION "millrace".millrace_version() RETURNS int LANGUAGE sql AS 'SELECT ${LATEST}';`;
  const statements = [...MIGRATIONS.slice(from).flat(), ...FUNCTIONS, stamp];
  if (unlogged) statements.push(...persistenceStatements(true));
  return statements.map((statement) => inSchema(schema, statement));
}

// These tables switch together, so a crash empties all or none. Settings and schedules stay logged.
function persistenceStatements(unlogged: boolean): string[] {
  const mode = unlogged ? "UNLOGGED" : "LOGGED";
  return [
    "jobs",
    "leases",
    "successes",
    "counts",
    "tallies",
    "history",
    "keys",
    "key_news",
    "starts",
    "outbox",
    "entries",
  ].map((table) => `ALTER TABLE "millrace".${table} SET ${mode};`);
}

/**
 * Wraps a migration in one statement, which is one transaction on any driver. An advisory lock
 * serialises clients. Table locks time out quickly, because every other call would queue behind
 * them.
 */
function atomically(schema: string, version: number, statements: readonly string[]): string {
  return `DO $migration$ BEGIN
    SET LOCAL lock_timeout = '8s';
    PERFORM pg_advisory_xact_lock(hashtextextended('millrace migration ${schema}', 0));
    SET LOCAL lock_timeout = '1s';
    IF ${versionIn(schema)} <> ${version} THEN RETURN; END IF;
    ${statements.join("\n")}
  END $migration$`;
}

export function migratorOf(query: PostgresDriver["query"], layout: SchemaLayout): Migrator {
  const { schema } = layout;
  return {
    latest: LATEST,
    read: async () => Number(await query({ sql: `SELECT ${versionIn(schema)}`, params: [] })),
    async upgradeFrom(version) {
      const sql = atomically(schema, version, upgradeStatements(layout, version));
      await query({ sql, params: [] });
    },
  };
}

/** Switches the tables to LOGGED or UNLOGGED, which rewrites them, if they differ from the option. */
export async function applyPersistence(
  driver: PostgresDriver,
  layout: SchemaLayout,
): Promise<void> {
  const { schema, unlogged } = layout;
  if (unlogged === undefined) return;
  const statements = persistenceStatements(unlogged).map((each) => inSchema(schema, each));
  const onlyIfNeeded = `IF (SELECT relpersistence = 'u' FROM pg_catalog.pg_class
    WHERE oid = '"${schema}".jobs'::regclass) = ${unlogged} THEN RETURN; END IF;`;
  await driver.query({
    sql: atomically(schema, LATEST, [onlyIfNeeded, ...statements]),
    params: [],
  });
}

export interface PostgresMigrationSqlOptions extends MigrationSqlOptions {
  /** As given to the store. */
  schema?: string;
  unlogged?: boolean;
}

/** The SQL that brings a database up to this release, for your own migration tool. */
export function migrationSql(options: PostgresMigrationSqlOptions = {}): string {
  checkOptions(options, ["from", "schema", "unlogged"], "migrationSql()");
  const schema = checkSchemaName(options.schema);
  const layout = { schema, unlogged: checkFlag(options.unlogged, "unlogged") };
  return toScript(upgradeStatements(layout, checkFromVersion(options, LATEST)));
}
