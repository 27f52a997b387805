import { isMillraceError, MillraceError } from "../../src/core/errors.ts";
import { checkInteger } from "../../src/core/support/check.ts";

/** How one dialect reads and raises a database's schema version. */
export interface Migrator {
  /** The version of this release. */
  readonly latest: number;
  /** 0 for a database that Millrace has not touched. */
  read(): Promise<number>;
  /** Upgrades atomically. May fail if another client has migrated in the meantime. */
  upgradeFrom(version: number): Promise<void>;
}

/** Throws if the schema is newer than this release's, or is older and `autoMigrate` is off. */
export function needsUpgrade(
  version: number,
  latest: number,
  { autoMigrate }: { autoMigrate: boolean },
): boolean {
  if (version > latest) throw schemaTooNew(version, latest);
  if (version < latest && !autoMigrate) throw schemaOutdated(version, latest);
  return version < latest;
}

/** Migrates to this release's schema, or throws as `needsUpgrade` does. */
export async function ensureLatest(
  migrator: Migrator,
  options: { autoMigrate: boolean },
): Promise<void> {
  let version = await migrator.read();
  while (needsUpgrade(version, migrator.latest, options)) {
    try {
      return await migrator.upgradeFrom(version);
    } catch (error) {
      if (!isMillraceError(error, "store_failed")) throw error;
      const current = await migrator.read();
      if (current === version) throw error;
      version = current;
    }
  }
}

/**
 * Sends a request, and if the database refuses it, migrates and sends it again. The request must
 * itself fail on a wrong schema version, so the check costs no extra round trip.
 */
export async function sendOrMigrate<T>(
  migrator: Migrator,
  options: { autoMigrate: boolean },
  send: () => Promise<T>,
): Promise<T> {
  try {
    return await send();
  } catch (error) {
    if (!isMillraceError(error, "store_failed")) throw error;
    await ensureLatest(migrator, options);
    // Retry even if the version was current: another client may have migrated since the first try.
    return send();
  }
}

function schemaTooNew(version: number, latest: number): MillraceError {
  return new MillraceError(
    "schema_too_new",
    `This database was written by a newer release of Millrace: its schema is version ${version}, ` +
      `and this release knows up to ${latest}. Upgrade the millrace package. Nothing was changed.`,
  );
}

function schemaOutdated(version: number, latest: number): MillraceError {
  return new MillraceError(
    "schema_outdated",
    `This database's schema is version ${version}, this release needs ${latest}, and autoMigrate ` +
      "is off. Call mill.migrate(), or run the SQL that migrationSql() returns.",
  );
}

export interface MigrationSqlOptions {
  /** The version that the database has now. Default 0, for one that Millrace has not touched. */
  from?: number;
}

export function checkFromVersion({ from = 0 }: MigrationSqlOptions, latest: number): number {
  return checkInteger(from, "from", 0, latest);
}
