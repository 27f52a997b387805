// What the doctor makes of SQLite servers that break one of the dialect's assumptions.
import { DatabaseSync } from "node:sqlite";
import { createMillrace } from "millrace";
import { sqliteStore } from "millrace/drivers";
import { migrationSql } from "millrace/sqlite";
import { turso } from "millrace/turso";
import { expect, onTestFinished, test } from "vitest";
import { diagnose } from "../../src/admin/doctor/diagnose.ts";
import { runtimeOf } from "../../src/mill.ts";
import { serveHttp } from "../servers/wire.ts";
import { failure } from "../support/world.ts";

const findings = async (store) =>
  (await diagnose(runtimeOf(createMillrace({ store })))).findings.filter(
    ({ check }) => check === "database",
  );

function serverThat({ rollsBack = true, before = () => {}, isMigrated = true }) {
  const db = new DatabaseSync(":memory:");
  if (isMigrated) db.exec(migrationSql());
  const run = ({ sql, params }) => {
    before(db, sql);
    const statement = db.prepare(sql);
    statement.setReturnArrays(true);
    return statement.all(Object.fromEntries(params.map((value, at) => [`?${at + 1}`, value])));
  };
  const store = sqliteStore({
    async batch(statements) {
      db.exec("BEGIN");
      try {
        return statements.map(run);
      } catch (error) {
        if (rollsBack) db.exec("ROLLBACK; BEGIN");
        throw error;
      } finally {
        db.exec("COMMIT");
      }
    },
  });
  return { store, db };
}

test.each([
  [{}, "ok", /changes\(\) carries over/],
  [{ rollsBack: false }, "problem", /A batch that fails is not undone/],
  [
    { before: (db) => db.exec("DELETE FROM millrace_migrations WHERE 0") },
    "problem",
    /changes\(\) does not carry over/,
  ],
  [{ before: (db) => db.exec("PRAGMA query_only = 1") }, "ok", /could not be probed.*readonly/],
])("the probes tell what is wrong, and leave no row: %#", async (flaw, level, message) => {
  const { store, db } = serverThat(flaw);
  expect(await findings(store)).toMatchObject([{ level, message: expect.stringMatching(message) }]);
  expect(db.prepare("SELECT min(revision) AS least FROM millrace_revisions").get().least).toBe(1);
});

// As @tursodatabase/database 0.8.4 words them.
const NEW_ENGINE = [
  "Parse error: WITHOUT ROWID tables are an experimental feature. Enable with --experimental-without-rowid flag",
  "Parse error: Generated columns require --experimental-generated-columns flag",
];

test.each(NEW_ENGINE)(
  "Turso's new engine is named by the doctor and by an enqueue: %#",
  async (text) => {
    const before = (_, sql) => {
      if (/WITHOUT ROWID/.test(sql)) throw new Error(text);
    };
    const { store } = serverThat({ before, isMigrated: false });
    const advice = expect.stringContaining("without --tursodb");
    expect(await findings(store)).toMatchObject([{ level: "problem", advice }]);
    expect(await failure(createMillrace({ store }).enqueue("job"))).toMatchObject({
      code: "store_failed",
      message: advice,
    });
  },
);

test("it is named over HTTP too, whatever code the server gives", async () => {
  const refusal = { type: "error", error: { message: NEW_ENGINE[0], code: "UNKNOWN" } };
  const server = await serveHttp(async (_, body) => ({
    status: 200,
    body: { baton: null, base_url: null, results: JSON.parse(body).requests.map(() => refusal) },
  }));
  onTestFinished(server.close);
  const mill = createMillrace({ store: turso(`http://127.0.0.1:${server.port}`) });
  expect((await failure(mill.migrate())).message).toContain("without --tursodb");
});
