import { defineJob, PermanentError } from "millrace";
import { createTestMill } from "millrace/testing";
import { expect, onTestFinished } from "vitest";
import { ExportCheck } from "../../src/admin/transfer/check.ts";
import { exportPage } from "../../src/admin/transfer/export.ts";
import { importRecords } from "../../src/admin/transfer/import.ts";
import { runtimeOf } from "../../src/mill.ts";
import { counter, workflow } from "./workflows.ts";
import { range } from "./world.ts";

/** Every record, as it comes back from a file, and checked as one. */
export async function exportAll(mill) {
  const [records, check] = [[], new ExportCheck()];
  let cursor = null;
  for (let pages = 0; pages === 0 || cursor !== null; pages++) {
    if (pages > 200) throw new Error("The export does not end.");
    const page = await exportPage(runtimeOf(mill).client, cursor);
    records.push(...JSON.parse(JSON.stringify(page.records)));
    cursor = page.cursor;
  }
  for (const [index, record] of records.entries()) check.add(record, `Line ${index + 1}`);
  check.finish();
  return records;
}

export const importAll = (mill, records) => importRecords(runtimeOf(mill), records);

export const NONE = { queues: 0, jobs: 0, entries: 0, messages: 0, schedules: 0 };

/** A mill on one more database, with a clock that it shares. */
export function millOn(store, { clock }, options) {
  const mill = createTestMill({ ...options, clock, store });
  onTestFinished(async () => {
    await Promise.all([mill.close(), clock.advance("1m")]);
  });
  return mill;
}

/** Jobs of every kind, each stopped halfway by `start`. `finish` shows that they go on from there. */
export function unfinishedWork() {
  const ran = counter();
  const order = [];
  let isFixed = false;
  const double = defineJob({ name: "double", queue: "a-sums", run: (n) => n * 2 });
  const sleeper = workflow(
    async (ctx, input) => {
      const before = await ctx.step(
        "before",
        ran("before", () => input),
      );
      await ctx.sleep("nap", "3d");
      return [before, await ctx.waitFor("early"), await ctx.waitFor("late")];
    },
    { name: "sleeper" },
  );
  const parent = workflow(
    (ctx) =>
      Promise.all(range(6).map((n) => ctx.call("double", double, n, { delay: n < 2 ? 0 : "1h" }))),
    { name: "parent" },
  );
  const keyed = defineJob({ name: "keyed", queue: "keyed", run: (n) => void order.push(n) });
  const plain = defineJob({ name: "plain", run: (input) => ran(input, () => input)() });
  const fragile = defineJob({
    name: "fragile",
    run: () => (isFixed ? "fixed" : Promise.reject(new PermanentError("Broken \u0000"))),
  });
  const options = {
    jobs: [double, sleeper, parent, keyed, plain, fragile],
    queues: { default: { shards: 2 }, "a-sums": { shards: 3 } },
  };
  const odd = JSON.parse('{"__proto__":"\\u0000\\ud800","1":[null,1e21]}');
  const ids = {};

  async function start(mill) {
    const add = async (name, ...args) => (ids[name] = (await mill.enqueue(...args)).id);
    await add("sleeper", sleeper, odd);
    await add("parent", parent);
    await add("dead", fragile, null, { meta: { a: "b" } });
    await add("done", plain, "done", { idempotencyKey: "once" });
    await add("unique", plain, "unique", { unique: { key: "u" }, delay: "2h", priority: 4 });
    await add("expiring", plain, "expiring", { delay: "2h", expiresAt: mill.clock.now() + 1000 });
    await mill.cancel(await add("cancelled", plain, "cancelled", { delay: "1h" }));
    await mill.signal(ids.sleeper, "early", 1);
    await mill.runUntilIdle();
    await mill.enqueueMany(keyed, range(4), { key: "k" });
    await mill.setLimits("keyed", { perKey: 1 });
    await mill.pause("keyed");
    await mill.schedules.upsert({
      name: "daily",
      job: plain,
      input: "daily",
      every: "2d",
      key: "s",
    });
    await mill.schedules.upsert({ name: "off", job: plain, input: "off", cron: "@hourly" });
    await mill.schedules.pause("off");
  }

  async function finish(mill) {
    expect(await mill.get(ids.sleeper)).toMatchObject({ state: "waiting" });
    expect(await mill.enqueue(plain, "x", { idempotencyKey: "once" })).toEqual({
      id: ids.done,
      created: false,
    });
    expect(await mill.enqueue(plain, "x", { unique: { key: "u" } })).toEqual({
      id: ids.unique,
      created: false,
    });
    expect(await mill.stats("keyed")).toMatchObject({
      paused: true,
      ready: 4,
      limits: { perKey: 1 },
    });
    isFixed = true;
    expect(await mill.retry(ids.dead)).toBe(true);
    await mill.runUntilIdle();
    expect(await mill.result(ids.dead)).toBe("fixed");
    expect([ran.counts, order]).toEqual([{ before: 1, done: 1 }, []]);

    await mill.resume("keyed");
    await mill.clock.advance("2h");
    await mill.runUntilIdle();
    expect(await mill.result(ids.parent)).toEqual([0, 2, 4, 6, 8, 10]);
    expect(await mill.get(ids.expiring)).toMatchObject({ error: { code: "expired" } });
    expect(await mill.signal(ids.sleeper, "late", 2)).toBe(true);
    await mill.runUntilIdle();
    expect((await mill.steps(ids.sleeper)).map(({ state }) => state)).toEqual([
      "succeeded",
      "waiting",
    ]);
    await mill.clock.advance("70h");
    await mill.runUntilIdle();
    expect(JSON.stringify(await mill.result(ids.sleeper))).toBe(JSON.stringify([odd, 1, 2]));
    expect(order).toEqual(range(4));
    expect(ran.counts).toEqual({ before: 1, done: 1, unique: 1, daily: expect.any(Number) });
  }

  return { options, ids, start, finish };
}

/** All that a user can see of a store. */
export async function viewOf(mill) {
  const { jobs } = await mill.list({ limit: 1000 });
  const steps = [];
  for (const { id } of jobs) steps.push(await mill.steps(id));
  const stats = (await mill.stats()).map(({ nextDueAt, ...rest }) => rest);
  return { jobs, steps, stats, schedules: await mill.schedules.list() };
}
