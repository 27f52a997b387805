import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { failure, range, world } from "../support/world.ts";

const HOUR = 3_600_000;
const AT_NINE = { name: "daily", job: "report", cron: "0 9 * * *" };

/** A world at 08:00 UTC on 1 January 2040, and a job that records its slots. */
async function setUp(jobOptions = {}) {
  const w = world();
  await w.clock.advance(Date.UTC(2040, 0, 1, 8) - w.clock.now());
  const slots = [];
  const job = defineJob({
    name: "report",
    queue: "reports",
    run: (_, ctx) => void slots.push(ctx.slot.toISOString().slice(8, 16)),
    ...jobOptions,
  });
  return { ...w, job, slots, mill: (options) => w.mill({ jobs: [job], ...options }) };
}

test("a drain fires a schedule on time, and sleeps until the next slot", async () => {
  const w = await setUp();
  const woken = [];
  const mill = w.mill({ wake: (...call) => void woken.push(call) });
  const options = {
    ...AT_NINE,
    cron: "0 10 * * *",
    timezone: "Europe/Berlin",
    input: [1],
    priority: 3,
  };
  expect((await mill.schedules.upsert(options)).nextRunAt).toEqual(new Date("2040-01-01T09:00Z"));
  expect([woken, (await mill.drain("reports")).nextDueIn]).toEqual([[["reports", HOUR]], HOUR]);
  await w.clock.advance(HOUR);
  expect(await mill.drain("reports")).toMatchObject({ succeeded: 1, nextDueIn: 24 * HOUR });
  expect((await mill.list()).jobs).toMatchObject([
    { input: [1], priority: 3, meta: { schedule: "daily" } },
  ]);
  expect(await mill.schedules.get("daily")).toEqual({
    ...options,
    queue: "reports",
    missed: "latest",
    overlap: "allow",
    paused: false,
    declared: false,
    lastRunAt: new Date("2040-01-01T09:00Z"),
    nextRunAt: new Date("2040-01-02T09:00Z"),
  });
});

test("with no tick from 08:59 to 09:07 and then many at once, 09:00 gets one job", async () => {
  const w = await setUp({ keepFor: 0 });
  const mills = range(6).map(() => w.mill({ schedules: [AT_NINE] }));
  await w.clock.advance("59m");
  await mills[0].sweep();
  await w.clock.advance("8m");
  await Promise.all(mills.map((mill, n) => (n % 2 ? mill.sweep() : mill.drain("reports"))));
  await mills[0].runUntilIdle();
  expect(w.slots).toEqual(["01T09:00"]);
});

test("10 cold starts that upsert a schedule as it falls due make one job, and do not push it back", async () => {
  const w = await setUp();
  const mills = range(10).map(() => w.mill());
  await Promise.all(mills.map((mill) => mill.schedules.upsert(AT_NINE)));
  await w.clock.advance(HOUR);
  await Promise.all(
    mills.map(async (mill, n) => {
      await mill.schedules.upsert({ ...AT_NINE, input: n });
      await mill.sweep();
    }),
  );
  await mills[0].runUntilIdle();
  expect(w.slots).toEqual(["01T09:00"]);
  expect((await mills[0].schedules.list()).schedules).toHaveLength(1);
});

test.each([
  ["latest", "3h10m", ["01T11:00"]],
  ["all", "3h10m", ["01T09:00", "01T10:00", "01T11:00"]],
  ["skip", "3h10m", []],
  ["skip", "3h2m", ["01T11:00"]],
])("with missed: %s, a gap of %s runs %j", async (missed, gap, slots) => {
  const w = await setUp();
  const mill = w.mill();
  await mill.schedules.upsert({ name: "hourly", job: w.job, every: "1h", missed });
  await w.clock.advance(gap);
  await mill.runUntilIdle();
  expect(w.slots).toEqual(slots);
  expect((await mill.schedules.get("hourly")).nextRunAt).toEqual(new Date("2040-01-01T12:00Z"));
});

test("a year of missed seconds is caught up with 100 jobs, the last of them the latest", async () => {
  const w = await setUp();
  const mill = w.mill();
  await mill.schedules.upsert({ ...AT_NINE, cron: "* * * * * *", missed: "all" });
  await w.clock.advance("366d");
  await mill.runUntilIdle();
  const { jobs } = await mill.list({ limit: 1000 });
  expect([jobs.length, +jobs[0].runAt]).toEqual([100, w.clock.now()]);
});

test.each([
  ["allow", 3],
  ["skip", 1],
])("with overlap: %s, three slots behind an unfinished job make %i", async (overlap, count) => {
  const w = await setUp();
  const mill = w.mill();
  await mill.schedules.upsert({ name: "often", job: w.job, every: "1m", overlap });
  for (const _ of range(3)) {
    await w.clock.advance("1m");
    await mill.sweep();
  }
  await mill.runUntilIdle();
  await w.clock.advance("1m");
  await mill.runUntilIdle();
  expect([w.slots.length, w.slots.at(-1)]).toEqual([count + 1, "01T08:04"]);
});

test("a long job does not keep its drain from firing slots", async () => {
  const w = await setUp();
  const slow = defineJob({ name: "slow", queue: "reports", run: () => w.sleep(250_000) });
  const mill = w.mill({ jobs: [w.job, slow], queues: { reports: { concurrency: 1 } } });
  await mill.schedules.upsert({ name: "often", job: w.job, every: "1m" });
  await mill.enqueue(slow);
  await Promise.all([mill.drain("reports"), w.clock.advance(250_000)]);
  expect(w.slots).toEqual(["01T08:01", "01T08:02", "01T08:03", "01T08:04"]);
});

test("a paused schedule skips its slots, survives a redeploy, and can still run now", async () => {
  const w = await setUp();
  const mill = w.mill({ schedules: [AT_NINE] });
  expect(await mill.schedules.pause("daily")).toMatchObject({ paused: true, nextRunAt: null });
  await w.clock.advance("2h");
  const redeployed = w.mill({ schedules: [{ ...AT_NINE, cron: "0 11 * * *" }] });
  await redeployed.sweep();
  await redeployed.schedules.runNow("daily");
  await redeployed.runUntilIdle();
  expect((await redeployed.schedules.resume("daily")).nextRunAt).toEqual(
    new Date("2040-01-01T11:00Z"),
  );
  await redeployed.runUntilIdle();
  expect(w.slots).toEqual(["01T10:00"]);
});

test.each([[[]], [undefined]])(
  "code with schedules: %j stops one that it no longer declares",
  async (schedules) => {
    const w = await setUp();
    const before = w.mill({ schedules: [AT_NINE] });
    await before.schedules.upsert({ ...AT_NINE, name: "made at run time", cron: "30 9 * * *" });
    await before.sweep();
    await w.clock.advance("2h");
    const after = w.mill({ schedules });
    await after.sweep();
    expect((await after.drain("reports")).nextDueIn).toBe(23.5 * HOUR);
    expect(w.slots).toEqual(["01T09:30"]);
    expect((await after.schedules.get("daily"))?.nextRunAt).toBe(schedules ? undefined : null);
  },
);

test("a consumer that declares no schedules only delays the slot of a process that does", async () => {
  const w = await setUp();
  const [scheduler, consumer] = [w.mill({ schedules: [AT_NINE] }), w.mill()];
  await scheduler.sweep();
  await w.clock.advance(HOUR);
  await consumer.drain("reports");
  await scheduler.sweep();
  await consumer.drain("reports");
  expect(w.slots).toEqual(["01T09:00"]);
});

test("a name stands for one schedule, on whichever queue, and pages list them by name", async () => {
  const mill = (await setUp()).mill();
  const names = ["a", "b", "c", "\uffee", "😀"];
  for (const [n, name] of names.entries())
    await mill.schedules.upsert({ ...AT_NINE, name, queue: `q${n % 2}` });
  await mill.schedules.upsert({ ...AT_NINE, name: "a", queue: "moved" });
  const first = await mill.schedules.list({ limit: 4 });
  const second = await mill.schedules.list({ cursor: first.cursor });
  expect([...first.schedules, ...second.schedules].map(({ name }) => name)).toEqual(names);
  expect([first.schedules[0].queue, second.cursor]).toEqual(["moved", null]);
  expect([await mill.schedules.remove("a"), await mill.schedules.remove("a")]).toEqual([
    true,
    false,
  ]);
  expect((await mill.schedules.list({ queue: "q0" })).schedules).toHaveLength(2);
});

test("hundreds of schedules on one slot all fire in one drain", async () => {
  const w = await setUp();
  const mill = w.mill();
  for (const n of range(120)) await mill.schedules.upsert({ ...AT_NINE, name: `user ${n}` });
  await w.clock.advance(HOUR);
  expect((await mill.drain("reports")).succeeded).toBe(120);
});

test("fastForward stops when the jobs are done, though a schedule never is", async () => {
  const w = await setUp();
  const mill = w.mill({
    jobs: [w.job, defineJob({ name: "later", run() {} })],
    schedules: [AT_NINE],
  });
  await mill.enqueue("later", undefined, { delay: "2d" });
  await mill.runUntilIdle({ fastForward: true });
  expect(w.slots).toEqual(["01T09:00", "02T09:00"]);
});

test("mistakes are refused when a schedule is declared or made, and nothing is stored", async () => {
  const w = await setUp({ input: z.string().optional() });
  const mill = w.mill({ schedules: [{ ...AT_NINE, name: "in code" }] });
  for (const [change, message] of [
    [{ cron: "0 0 30 2 *" }, "never comes"],
    [{ timezone: "Mars/Olympus" }, "IANA time zone"],
    [{ every: "1m" }, "exactly one of"],
    [{ missed: "some" }, "one of latest, all, skip"],
    [{ input: "x".repeat(9000) }, "8 KiB"],
    [{ input: 1 }, "Invalid input"],
    [{ job: "reprot" }, "not in jobs"],
    [{ missed: "all", overlap: "skip" }, "would drop"],
    [{ tz: "UTC" }, 'no option "tz"'],
  ]) {
    expect(() => w.mill({ schedules: [{ ...AT_NINE, ...change }] })).toThrow(message);
    await expect(mill.schedules.upsert({ ...AT_NINE, ...change })).rejects.toThrow(message);
  }
  expect(() => w.mill({ schedules: [AT_NINE, AT_NINE] })).toThrow("Two schedules");
  expect(() => w.mill({ schedules: [{ ...AT_NINE, job: "reprot", queue: "q" }] })).toThrow(
    "not in jobs",
  );
  expect((await failure(mill.schedules.remove("in code"))).message).toContain("declared in code");
  for (const call of ["pause", "resume", "runNow"]) {
    expect((await failure(mill.schedules[call]("daily"))).code).toBe("schedule_not_found");
  }
});

test("a schedule that moves to another queue as it falls due fires that slot once", async () => {
  const w = await setUp();
  const sweeper = w.mill();
  await sweeper.schedules.upsert(AT_NINE);
  await w.clock.advance(HOUR);
  const mover = w.intercepted(async (operation, _, proceed) => {
    const reply = await proceed();
    if (operation === "changeSchedules") await sweeper.sweep();
    return reply;
  });
  await mover.schedules.upsert({ ...AT_NINE, queue: "moved" });
  expect((await sweeper.list()).jobs).toMatchObject([{ queue: "moved" }]);
  expect((await sweeper.schedules.list()).schedules).toMatchObject([{ queue: "moved" }]);
});

test("other code changes no schedule by looking, and deletes none that is paused or not its own", async () => {
  const w = await setUp();
  const schedules = ["a", "b", "c"].map((name) => ({ ...AT_NINE, name }));
  const current = w.mill({ schedules });
  await current.schedules.pause("b");
  const stored = async () =>
    (await w.mill().schedules.list()).schedules.map(({ name, cron }) => name + cron[0]);
  const older = w.mill({ schedules: [{ ...schedules[0], cron: "5 9 * * *" }] });
  await older.schedules.list();
  const subscriber = defineJob({ name: "mail", queue: "emails", topics: ["t"], run() {} });
  await w.mill({ jobs: [subscriber], schedules: [] }).sweep();
  expect(await stored()).toEqual(["a0", "b0", "c0"]);
  await older.sweep();
  expect(await stored()).toEqual(["a5", "b0"]);
  await current.sweep();
  expect((await current.schedules.get("b")).paused).toBe(true);
});
