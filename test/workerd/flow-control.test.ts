import { expect, test } from "vitest";
import { probe, schedules } from "../fixtures/worker.ts";
import { alarmOf, alarmsRun, cron, eventually, mill } from "../support/consumers.ts";
import { range } from "../support/world.ts";

const HOUR = 3_600_000;
const succeeded = async (queue) => (await mill().list({ queue, state: "succeeded" })).jobs;

test("after one cron tick a declared schedule fires by alarm alone, until a deploy removes it", async () => {
  schedules.push({ name: "tick", job: "slot", queue: "ticks", cron: "* * * * * *", missed: "all" });
  await cron();
  await eventually(async () => expect((await succeeded("ticks")).length).toBeGreaterThanOrEqual(3));
  schedules.pop();
  await eventually(async () => expect(await alarmOf("ticks")).toBeNull());
  const jobs = (await succeeded("ticks")).reverse();
  const slots = jobs.map(({ result }) => Date.parse(result));
  expect(slots).toEqual(slots.map((_, n) => slots[0] + n * 1000));
  expect(jobs.every(({ startedAt }, n) => startedAt >= slots[n])).toBe(true);
});

test("a schedule made at run time sets its queue's alarm for the slot", async () => {
  const options = { name: "yearly", job: "slot", queue: "yearly", cron: "@yearly" };
  const { nextRunAt } = await mill().schedules.upsert(options);
  expect((await alarmOf("yearly")) - nextRunAt).toBeGreaterThanOrEqual(0);
  expect((await alarmOf("yearly")) - nextRunAt).toBeLessThan(HOUR);
  expect(alarmsRun("yearly")).toBe(0);
});

test("a throttled consumer sleeps until its next slot, and a raised rate wakes it", async () => {
  await mill().enqueueMany("echo", range(5), { queue: "throttled" });
  await eventually(async () =>
    expect(await alarmOf("throttled")).toBeGreaterThan(Date.now() + HOUR / 2),
  );
  expect([(await succeeded("throttled")).length, alarmsRun("throttled") <= 2]).toEqual([2, true]);
  await mill().setLimits("throttled", { rate: { limit: 9, per: "1h" } });
  await eventually(async () => expect(await succeeded("throttled")).toHaveLength(5));
});

test("a paused queue sets no alarm, and resuming runs its jobs", async () => {
  await mill().pause("resting");
  const { id } = await mill().enqueue("echo", 1, { queue: "resting" });
  await eventually(async () =>
    expect([alarmsRun("resting") > 0, await alarmOf("resting")]).toEqual([true, null]),
  );
  expect((await mill().get(id)).state).toBe("ready");
  await mill().resume("resting");
  expect(await mill().result(id)).toBe(1);
});

test("a dead letter reaches another queue's object and consumer with no cron tick", async () => {
  const { id } = await mill().enqueue("doomed", null, { queue: "guarded" });
  probe.gates.set(id, true);
  await eventually(async () => expect(await succeeded("letters")).toMatchObject([{ result: id }]));
});

test("a cancel from another request aborts a job long before its lease is renewed", async () => {
  const { id } = await mill().enqueue("abortable", null, { queue: "unrenewed" });
  await eventually(() => expect(probe.gates.has(`started ${id}`)).toBe(true));
  await mill().cancel(id);
  await eventually(() => expect(probe.aborts).toEqual([[id, "cancelled"]]));
});
