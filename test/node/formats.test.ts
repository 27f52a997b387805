// What any release has stored opens in this one. The fixtures are never rewritten.
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { createTestClock, createTestMill } from "millrace/testing";
import { describe, expect, onTestFinished, test } from "vitest";
import { jobsFor, WRITTEN_AT } from "../formats/jobs.ts";
import { apiOf } from "../support/api.ts";
import { root } from "../support/child.ts";
import { admin, newPool, postgresUrl } from "../support/postgres.ts";
import { tempFolder } from "../support/temp.ts";

const versions = readdirSync(join(root, "test/formats")).filter((name) => /^\d+$/.test(name));

test.each(["sqlite", "postgres"])("each %s migration has its fixtures", (dialect) => {
  const migrations = readdirSync(join(root, "migrations", dialect)).filter((name) =>
    name.endsWith(".sql"),
  );
  expect(versions.map(Number).sort((a, b) => a - b)).toEqual(migrations.map((_, n) => n + 1));
});

const OPEN = {
  async SQLite(folder, open) {
    const file = join(tempFolder(), "jobs.db");
    copyFileSync(join(folder, "jobs.sqlite"), file);
    return open((clock) => sqlite(`file:${file}`, { clock }));
  },
  async Postgres(folder, open) {
    const name = `format_${crypto.randomUUID().slice(0, 8)}`;
    await admin.query(`CREATE DATABASE ${name}`);
    onTestFinished(() => admin.query(`DROP DATABASE ${name} WITH (FORCE)`));
    const pool = newPool({ connectionString: new URL(name, postgresUrl).href });
    await pool.query(readFileSync(join(folder, "postgres.sql"), "utf8"));
    return open((clock) => postgres(pool, { clock }));
  },
  async "an export"(folder, open) {
    const mill = open();
    const lines = readFileSync(join(folder, "export.jsonl"), "utf8").trim().split("\n");
    await apiOf(mill).call("POST /import", `{"records":[${lines}]}`);
    return mill;
  },
};

describe.each(versions)("format %s", (version) => {
  test.each(Object.keys(OPEN))("in %s opens whole, and its work is finished", async (form) => {
    const [calls, clock] = [[], createTestClock(WRITTEN_AT)];
    const mill = await OPEN[form](join(root, "test/formats", version), (store) =>
      createTestMill({ store, clock, jobs: jobsFor(calls) }),
    );
    onTestFinished(() => mill.close());
    const all = async () => (await mill.list()).jobs;
    const byLabel = async (pick) =>
      Object.fromEntries(
        (await all()).filter(({ meta }) => meta.label).map((job) => [job.meta.label, pick(job)]),
      );

    const ids = await byLabel(({ id }) => id);
    expect(await byLabel(({ state }) => state)).toEqual({
      succeeded: "succeeded",
      dead: "dead",
      cancelled: "cancelled",
      ready: "ready",
      retrying: "scheduled",
      scheduled: "scheduled",
      sleeping: "waiting",
      flow: "waiting",
      running: form === "an export" ? "ready" : "running",
    });
    expect((await mill.get(ids.dead)).error.message).toBe("Broken");
    expect(await mill.stats()).toMatchObject([
      { queue: "default", scheduled: 2, waiting: 2, limits: { perKey: 1 } },
      { queue: "paused", paused: true, ready: 1 },
    ]);
    expect((await mill.enqueue("echo", 0, { idempotencyKey: "once" })).id).toBe(ids.succeeded);
    expect((await mill.enqueue("echo", 0, { unique: { key: "only" } })).id).toBe(ids.scheduled);

    await mill.resume("paused");
    for (const id of [ids.dead, ids.cancelled]) await mill.retry(id);
    await mill.runUntilIdle({ fastForward: true });
    expect(await byLabel(({ result }) => result)).toEqual({
      succeeded: "é\u0000\ud800",
      dead: "mended",
      cancelled: "again",
      ready: "x".repeat(20_000),
      retrying: 2,
      scheduled: "later",
      running: "abandoned",
      flow: [1, 2],
      sleeping: ["saved", "early", "from a child"],
    });
    expect(calls).toEqual([]);
    expect((await all()).find(({ meta }) => meta.schedule)).toMatchObject({
      result: "tick",
      meta: { slot: "2027-01-01T08:00:00.000Z" },
    });

    await mill.schedules.remove("daily");
    await clock.advance("31d");
    await mill.sweep();
    expect(await all()).toEqual([]);
  });
});
