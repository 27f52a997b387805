// Tries out what the dialect assumes of a database, since hosted ones do not all promise it.

import { isMillraceError } from "../../src/core/errors.ts";
import type { Probe } from "../../src/store/inspect.ts";
import { lacksTableFeatures } from "../shared/faults.ts";
import { isCurrent, type Migrator } from "../shared/schema-version.ts";
import type { SqliteDriver, SqliteRow } from "./driver.ts";

// Only the highest revision is ever read, so negative ones are harmless rows to write.
const ADD = "INSERT OR REPLACE INTO millrace_revisions (revision) VALUES (-1), (-2)";
const ADD_AGAIN = "INSERT INTO millrace_revisions (revision) VALUES (-1)";
const REMOVE = "DELETE FROM millrace_revisions WHERE revision < 0";
const COUNT = "SELECT count(*) AS found FROM millrace_revisions WHERE revision < 0";
const CHANGES = "SELECT changes() AS changed";
// The last statement fails, so that the database is left exactly as it was.
const TRY_TABLE = [
  "CREATE TABLE millrace_probe (a PRIMARY KEY, b AS (a)) WITHOUT ROWID",
  "DROP TABLE millrace_probe",
  "SELECT a FROM millrace_probe",
];

type Run = (queries: string[]) => Promise<SqliteRow[][]>;

export async function probe(driver: SqliteDriver, migrator: Migrator): Promise<Probe[]> {
  const run: Run = (queries) =>
    driver.batch(
      queries.map((sql) => ({ sql, params: [] })),
      "write",
    );
  if (!isCurrent(await migrator.read())) {
    const isRefused = await run(TRY_TABLE).then(() => false, lacksTableFeatures);
    return isRefused ? [{ assumption: "tables", holds: false }] : [];
  }
  return [
    { assumption: "changes", holds: await countsChanges(run) },
    { assumption: "atomic", holds: await rollsBack(run) },
  ];
}

async function countsChanges(run: Run): Promise<boolean> {
  // The counters read it from writes as well as from SELECTs, and some read it twice.
  const removeOne = "DELETE FROM millrace_revisions WHERE revision = -changes() AND revision < 0";
  const batch = [ADD, CHANGES, CHANGES, removeOne, CHANGES, REMOVE, REMOVE, CHANGES];
  const results = await run(batch);
  const counts = results.filter((_, index) => batch[index] === CHANGES);
  return counts.map((rows) => Number(rows[0]?.[0])).join() === "2,2,1,0";
}

async function rollsBack(run: Run): Promise<boolean> {
  const hasFailed = await run([ADD, ADD_AGAIN]).then(
    () => false,
    (error: unknown) => isMillraceError(error, "store_failed") || Promise.reject(error),
  );
  const [left] = await run([COUNT, REMOVE]);
  return hasFailed && Number(left?.[0]?.[0]) === 0;
}
