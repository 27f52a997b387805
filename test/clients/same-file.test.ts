// A store given a path, while another SQLite library in the process uses that file.
import { execFileSync } from "node:child_process";
import { readFileSync, rmSync } from "node:fs";
import { createClient } from "@libsql/client";
import { createMillrace } from "millrace";
import { sqlite } from "millrace/sqlite";
import { describe, expect, test } from "vitest";
import { startNode } from "../support/child.ts";
import { failure } from "../support/world.ts";
import { SYNC_DATABASES, tempPath } from "./libraries.ts";

const OTHER_LIBRARY = /also open in another SQLite library.*sqlite\(db\)/;
const LOST_LOG = /lost the write-ahead log.*Restart the process.*sqlite\(db\)/;

const millOn = (path) => createMillrace({ store: sqlite(path) });

/** What the file holds, as another process finds it. */
function valuesIn(path, query) {
  const script = `const db = new (require("node:sqlite").DatabaseSync)(process.argv[1]);
    console.log(JSON.stringify(db.prepare(process.argv[2]).all().flatMap(Object.values))); db.close()`;
  return JSON.parse(execFileSync(process.execPath, ["--no-warnings", "-e", script, path, query]));
}

const inputsIn = (path) =>
  valuesIn(path, "SELECT input FROM millrace_jobs ORDER BY id").map(Number);

describe.each(Object.entries(SYNC_DATABASES))("beside %s", (_, open) => {
  test("writes are refused while it has the file open, and its own rows are safe", async () => {
    const path = tempPath();
    const db = open(path);
    db.exec("PRAGMA journal_mode = WAL; CREATE TABLE users (name text); BEGIN IMMEDIATE");
    const mill = millOn(path);
    expect((await failure(mill.migrate())).message).toMatch(OTHER_LIBRARY);
    db.exec("INSERT INTO users VALUES ('ada'); COMMIT");
    const next = millOn(path);
    await next.migrate();
    expect((await failure(next.enqueue("job", 1))).message).toMatch(OTHER_LIBRARY);
    await Promise.all([mill.close(), next.close()]);
    db.exec("INSERT INTO users VALUES ('bo')");
    expect(valuesIn(path, "SELECT name FROM users")).toEqual(["ada", "bo"]);
  });

  test("once it opens the file, enqueues are refused and earlier jobs can be read", async () => {
    const path = tempPath();
    const mill = millOn(path);
    const { id } = await mill.enqueue("job", 1);
    const db = open(path);
    db.exec("BEGIN IMMEDIATE; CREATE TABLE users (name text)");
    expect((await failure(mill.enqueue("job", 2))).message).toMatch(OTHER_LIBRARY);
    db.exec("COMMIT");
    expect([(await mill.get(id)).input, inputsIn(path)]).toEqual([1, [1]]);
  });

  test("it is noticed even if it closes another file as it opens ours", async () => {
    const [path, other] = [tempPath(), open(tempPath())];
    other.exec("PRAGMA journal_mode = WAL; CREATE TABLE users (name text)");
    const mill = millOn(path);
    for (const n of [1, 2, 3]) await mill.enqueue("job", n);
    const db = open(path);
    other.close();
    db.exec("SELECT * FROM sqlite_master");
    expect((await failure(mill.enqueue("job", 4))).message).toMatch(OTHER_LIBRARY);
  });

  test("after it has opened and closed the file between two calls, no job is accepted", async () => {
    const path = tempPath();
    const mill = millOn(path);
    await mill.enqueue("job", 1);
    const db = open(path);
    db.exec("CREATE TABLE users (name text)");
    db.close();
    for (const each of [mill, millOn(path)]) {
      expect((await failure(each.enqueue("job", 2))).message).toMatch(LOST_LOG);
    }
    expect(inputsIn(path)).toEqual([1]);
  });

  test("a new store is refused too if it has opened the file again since", async () => {
    const path = tempPath();
    await millOn(path).enqueue("job", 1);
    const first = open(path);
    first.exec("CREATE TABLE users (name text)");
    first.close();
    const second = open(path);
    second.exec("INSERT INTO users VALUES ('ada')");
    expect((await failure(millOn(path).enqueue("job", 2))).message).toMatch(LOST_LOG);
    second.close();
    expect(inputsIn(path)).toEqual([1]);
  });

  test.runIf(process.platform === "linux")(
    "a file with no WAL is left alone during its transaction",
    async () => {
      const path = tempPath();
      const db = open(path);
      db.exec("CREATE TABLE users (name text); BEGIN IMMEDIATE; INSERT INTO users VALUES ('ada')");
      const error = await failure(sqlite(path).migrate());
      db.exec("COMMIT");
      expect([error.code, valuesIn(path, "SELECT name FROM sqlite_master")]).toEqual([
        "store_unavailable",
        ["users"],
      ]);
    },
  );

  test("the two can take turns, each closing the file for the other", async () => {
    const path = tempPath();
    for (const n of [1, 2, 3]) {
      const mill = millOn(path);
      await mill.enqueue("job", n);
      await mill.close();
      const db = open(path);
      db.exec(`CREATE TABLE t${n} (a)`);
      db.close();
    }
    expect(inputsIn(path)).toEqual([1, 2, 3]);
  });
});

test("stores and @libsql/client connections share a file, since they are one library", async () => {
  const path = tempPath();
  const client = createClient({ url: `file:${path}` });
  const [first, second] = [millOn(path), millOn(path)];
  await first.enqueue("job", 1);
  await client.execute("CREATE TABLE users (name text)");
  await second.enqueue("job", 2);
  await first.close();
  client.close();
  await second.enqueue("job", 3);
  expect(inputsIn(path)).toEqual([1, 2, 3]);
});

test("reading the file as bytes frees its locks; once another process then takes the log, enqueues are refused", async () => {
  const path = tempPath();
  const mill = millOn(path);
  await mill.enqueue("job", 1);
  for (const suffix of ["", "-shm"]) readFileSync(path + suffix);
  await mill.enqueue("job", 2);
  expect(inputsIn(path)).toEqual([1, 2]);
  expect((await failure(mill.enqueue("job", 3))).message).toMatch(LOST_LOG);
});

test("a deleted database takes no more jobs, and a new one at its path does", async () => {
  const path = tempPath();
  const mill = millOn(path);
  await mill.enqueue("job", 1);
  for (const suffix of ["", "-wal", "-shm"]) rmSync(path + suffix);
  expect((await failure(mill.enqueue("job", 2))).message).toMatch(LOST_LOG);
  await millOn(path).enqueue("job", 3);
  expect(inputsIn(path)).toEqual([3]);
});

test.runIf(process.platform === "linux").each([
  ["better-sqlite3", SYNC_DATABASES["better-sqlite3"]],
  ["@libsql/client", (path) => createClient({ url: `file:${path}` })],
])(
  "the app's own %s takes no more jobs once another library has deleted its log",
  async (_, open) => {
    const path = tempPath();
    valuesIn(path, "PRAGMA journal_mode = WAL");
    const mill = millOn(open(path));
    await mill.enqueue("job", 1);
    const other = SYNC_DATABASES["node:sqlite"](path);
    other.exec("SELECT * FROM millrace_jobs");
    other.close();
    expect((await failure(mill.enqueue("job", 2))).message).toMatch(/lost the write-ahead log/);
  },
);

test("the app may change the journal mode of its own database", async () => {
  const path = tempPath();
  const db = SYNC_DATABASES["better-sqlite3"](path);
  const mill = millOn(db);
  for (const [n, mode] of ["WAL", "DELETE", "WAL"].entries()) {
    db.pragma(`journal_mode = ${mode}`);
    await mill.enqueue("job", n);
  }
  expect(inputsIn(path)).toEqual([0, 1, 2]);
});

test("collecting a store that was never closed leaves the other library's log alone", async () => {
  const path = tempPath();
  const script = startNode(["--expose-gc", "test/fixtures/dropped-store.ts", path]);
  expect([await script.exited, script.output]).toEqual(["SIGKILL", ""]);
  expect(valuesIn(path, "SELECT count(*) FROM users")).toEqual([10]);
});
