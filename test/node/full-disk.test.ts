import { createClient } from "@libsql/client";
import { defineJob } from "millrace";
import { sqliteStore } from "millrace/drivers";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { testFullStore } from "../support/full-store.ts";
import { tempDatabase } from "../support/temp.ts";
import { outlastsUnwritableStore } from "../support/unwritable.ts";
import { failure, range, world } from "../support/world.ts";

const FAULTS = {
  full: [(pages) => `max_page_count = ${pages + 5}`, "max_page_count = 1000000", /full/],
  "read-only": [() => "query_only = 1", "query_only = 0", /readonly/],
};

async function setUp(fault) {
  const client = createClient({ url: tempDatabase(), concurrency: 1 });
  onTestFinished(() => client.close());
  await client.execute("CREATE TABLE notes (text)");
  const [begin, end, message] = FAULTS[fault];
  return {
    w: world((clock) => sqlite(client, { clock })),
    message,
    insert: "INSERT INTO notes VALUES (?)",
    countNotes: async () => (await client.execute("SELECT 1 FROM notes")).rows.length,
    async begin() {
      const [[pages]] = (await client.execute("PRAGMA page_count")).rows.map((row) => [row[0]]);
      await client.execute(`PRAGMA ${begin(pages)}`);
    },
    end: () => client.execute(`PRAGMA ${end}`),
  };
}

test.each(Object.keys(FAULTS))("work() outlasts a database that is %s", async (fault) => {
  await outlastsUnwritableStore(await setUp(fault));
});

test.each(Object.keys(FAULTS))("an enqueue fails at once on one that is %s", async (fault) => {
  const { w, begin, message } = await setUp(fault);
  const mill = w.mill({ jobs: [defineJob({ name: "job", run() {} })] });
  await mill.migrate();
  await begin();
  expect(await failure(mill.enqueue("job", "x".repeat(100_000)))).toMatchObject({
    code: "store_failed",
    message: expect.stringMatching(message),
  });
});

testFullStore(async () => {
  const client = createClient({ url: tempDatabase(), concurrency: 1 });
  onTestFinished(() => client.close());
  let isFull = false;
  const driver = {
    async batch(statements) {
      if (isFull && statements.some(({ sql }) => /\b(INSERT|UPDATE)\b/.test(sql)))
        throw new Error("database or disk is full: SQLITE_FULL");
      const results = await client.batch(statements.map(({ sql, params }) => [sql, params]));
      return results.map(({ rows }) => rows.map((row) => Array.from(row)));
    },
  };
  return {
    w: world((clock) => sqliteStore(driver, { clock })),
    fill: () => (isFull = true),
    lift: () => (isFull = false),
  };
});

test("a file at its size limit is freed by a sweep, though jobs have fallen due", async () => {
  const { w, begin } = await setUp("full");
  const job = defineJob({ name: "job", keepFor: "1h", run() {} });
  const mill = w.mill({ jobs: [job] });
  await mill.enqueueMany(job, range(1000));
  await mill.drain();
  await mill.enqueueMany(job, range(1000), { delay: "1h" });
  await begin();
  const fillUp = async () => {
    for (const n of range(1000)) await mill.enqueue(job, n);
  };
  await expect(fillUp()).rejects.toThrow(/The store is full/);
  await w.clock.advance("1h");
  expect(await mill.sweep()).toEqual({ recovered: 0, deleted: 1000, more: false });
  await mill.enqueue(job, 0);
  expect(await mill.stats("default")).toMatchObject({ succeeded: 0, scheduled: 0 });
});

test("purging a file that is full of ready jobs makes room, and keeps the counts exact", async () => {
  const { w, begin } = await setUp("full");
  const mill = w.mill();
  await mill.enqueueMany("job", range(2000));
  await begin();
  const fillUp = async () => {
    for (const n of range(1000)) await mill.enqueue("job", n);
  };
  await expect(fillUp()).rejects.toThrow(/The store is full/);
  expect((await mill.purge("default", { limit: 5000 })).cursor).toBeNull();
  await mill.enqueueMany("job", range(100));
  expect((await mill.stats("default")).ready).toBe(100);
});
