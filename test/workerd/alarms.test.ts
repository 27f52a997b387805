import { evictDurableObject, runDurableObjectAlarm } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { createMillrace, createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { createTestClock } from "millrace/testing";
import { defineWorker } from "millrace/workers";
import { expect, onTestFinished, test } from "vitest";
import { newNamespace } from "#store";
import { BUDGET, MAX_JOBS, probe } from "../fixtures/worker.ts";
import { alarmOf, alarmsRun, consumer, cron, eventually, mill } from "../support/consumers.ts";
import { range } from "../support/world.ts";

const DAY = 86_400_000;
/** Stores jobs and wakes nobody, as a producer that died right after its write would. */
const silent = () => createProducer({ store: durableStore(env.MILLRACE_STORE) });

test("a job is run by alarm alone, with the Worker's env", async () => {
  const { id } = await mill().enqueue("bindings", null, { queue: "plain" });
  expect(await mill().result(id)).toContain("MILLRACE_STORE");
  await eventually(async () => expect(await alarmOf("plain")).toBeNull());
});

test("retries and delays are picked up by re-arming", async () => {
  const retried = await mill().enqueue("flaky", null, { queue: "rearm" });
  const delayed = await mill().enqueue("echo", 1, { queue: "rearm", delay: 300 });
  expect([await mill().result(retried.id), await mill().result(delayed.id)]).toEqual([3, 1]);
  const job = await mill().get(delayed.id);
  expect(job.startedAt - job.enqueuedAt).toBeGreaterThanOrEqual(300);
});

test("three drains' worth of jobs are finished by alarms, with no further request", async () => {
  const all = await mill().enqueueMany("echo", range(3 * MAX_JOBS), { queue: "backlog" });
  await mill().result(all.at(-1).id);
  await eventually(async () =>
    expect((await mill().stats("backlog")).succeeded).toBe(3 * MAX_JOBS),
  );
  expect(alarmsRun("backlog")).toBeGreaterThanOrEqual(3);
});

test("a job delayed 30 days leaves one alarm, set for then", async () => {
  const { id } = await mill().enqueue("echo", 1, { queue: "month", delay: "30d" });
  const { runAt } = await mill().get(id);
  await eventually(async () => expect(await alarmOf("month")).toBeGreaterThanOrEqual(+runAt));
  expect(await alarmOf("month")).toBeLessThan(+runAt + DAY);
  const before = alarmsRun("month");
  await cron();
  await evictDurableObject(consumer("month"));
  expect(await runDurableObjectAlarm(consumer("month"))).toBe(true);
  expect(alarmsRun("month") - before).toBe(1);
  expect(await alarmOf("month")).toBeGreaterThanOrEqual(+runAt);
  expect((await mill().get(id)).state).toBe("scheduled");
});

test("a suspect's turn holds back the other consumers of its isolate", async () => {
  const store = durableStore(env.MILLRACE_STORE);
  const { id } = await silent().enqueue("abortable", null, { queue: "suspected" });
  // Two losses make a suspect, and four shared ones a turn that outlasts any slowness of this test.
  const request = {
    queue: "suspected",
    leaseFor: 0,
    acks: [],
    retries: [],
    limit: 1,
    maxBytes: 1e6,
  };
  for (const lease of ["a", "b", "u-1", "u-2", "u-3", "u-4"]) {
    await store.claim({ ...request, lease, extensions: [] });
    await store.extend({ ...request, extensions: [{ id, lease, countsIfLost: false }] });
  }
  await consumer("suspected").wake("suspected", 0);
  await eventually(() => expect(probe.gates.get(`started ${id}`)).toBe(true));
  const other = await mill().enqueue("echo", 1, { queue: "unsuspected" });
  await eventually(() => expect(alarmsRun("unsuspected")).toBeGreaterThanOrEqual(2));
  expect((await mill().get(other.id)).state).toBe("ready");
  await mill().cancel(id);
  expect(await mill().result(other.id)).toBe(1);
});

const ALARMS = {
  gone: () => {},
  stale: (queue) => consumer(queue).wake(queue, 365 * DAY),
};
const REVIVERS = {
  enqueue: (queue) => mill().enqueue("echo", 2, { queue, delay: "1d" }),
  sweep: cron,
};

test.each(Object.keys(ALARMS).flatMap((alarm) => Object.keys(REVIVERS).map((by) => [alarm, by])))(
  "an overdue job whose alarm is %s is revived by the next %s",
  async (alarm, by) => {
    const queue = `${alarm}-${by}`;
    const { id } = await silent().enqueue("echo", 1, { queue, runAt: Date.now() - DAY });
    await ALARMS[alarm](queue);
    expect((await mill().get(id)).state).toBe("ready");
    await REVIVERS[by](queue);
    expect(await mill().result(id)).toBe(1);
  },
);

test("a sweep sets the alarm for a delayed job whose wake-up was lost", async () => {
  const { id } = await silent().enqueue("echo", 1, { queue: "unarmed", delay: "1d" });
  expect(await alarmOf("unarmed")).toBeNull();
  await cron();
  expect(await alarmOf("unarmed")).toBeGreaterThanOrEqual(+(await mill().get(id)).runAt);
});

test("a cron sweep recovers an abandoned lease", async () => {
  const queue = "abandoned";
  const { id } = await silent().enqueue("echo", 1, { queue });
  const claim = { queue, lease: "gone", leaseFor: 0, limit: 1, maxBytes: 1000 };
  await durableStore(env.MILLRACE_STORE).claim({ ...claim, acks: [], retries: [], extensions: [] });
  expect([(await mill().get(id)).state, await alarmOf(queue)]).toEqual(["running", null]);
  await cron();
  expect(await mill().result(id)).toBe(1);
  expect(await mill().get(id)).toMatchObject({ lostLeases: 1, attempt: 1 });
});

test("a job that outlives its alarm's budget finishes, and does not hold up the others", async () => {
  const queue = "straggler";
  const { id } = await mill().enqueue("gated", queue, { queue });
  const others = await mill().enqueueMany("echo", range(2 * MAX_JOBS), { queue });
  await mill().result(others.at(-1).id);
  expect((await mill().get(id)).state).toBe("running");
  probe.gates.set(queue, true);
  await mill().result(id);
  expect(await mill().get(id)).toMatchObject({ attempt: 1, lostLeases: 0 });
  await eventually(async () => expect(await alarmOf(queue)).toBeNull());
});

test("an alarm that spends its store calls stretches no lease, which a crash would leave standing", async () => {
  const queue = "talkative";
  const { id } = await mill().enqueue("chatty", queue, { queue });
  await eventually(() => expect(alarmsRun(queue)).toBeGreaterThanOrEqual(2));
  const { nextDueAt, running } = await mill().stats(queue);
  probe.gates.set(queue, true);
  await mill().result(id);
  expect([running, nextDueAt - Date.now() <= 1000]).toEqual([1, true]);
});

test("a consumer that cannot reach its store re-arms, and resumes unaided", async () => {
  const [queue, client] = ["outage", mill()];
  probe.isStoreDown = true;
  onTestFinished(() => {
    probe.isStoreDown = false;
  });
  const { id } = await client.enqueue("echo", 1, { queue });
  await eventually(() => expect(alarmsRun(queue)).toBeGreaterThan(0));
  await eventually(async () => expect(await alarmOf(queue)).not.toBeNull());
  expect((await client.get(id)).state).toBe("ready");
  probe.isStoreDown = false;
  expect(await client.result(id)).toBe(1);
});

test("a job that resets its object goes dead, the others succeed, and alarms then stop", {
  tags: "slow",
}, async () => {
  const queue = "poisoned";
  await silent().enqueueMany("echo", range(5), { queue });
  const { id } = await silent().enqueue("reset", null, { queue });
  await mill().enqueueMany("echo", range(20), { queue });
  await eventually(async () =>
    expect(await mill().stats(queue)).toMatchObject({ dead: 1, succeeded: 25 }),
  );
  expect((await mill().get(id)).error.code).toBe("crashed");
  await eventually(async () => expect(await alarmOf(queue)).toBeNull());
});

test("while one long job runs, each alarm still ends with its budget, so later jobs get a whole limit", async () => {
  const queue = "lone";
  const { id } = await mill().enqueue("gated", queue, { queue });
  await eventually(() => expect(alarmsRun(queue)).toBeGreaterThanOrEqual(3));
  probe.gates.set(queue, true);
  await mill().result(id);
  await eventually(async () => expect(await alarmOf(queue)).toBeNull());
});

test("a job enqueued while a finished drain waits on a slow hook is not forgotten", async () => {
  const queue = "slow-hook";
  const long = await mill().enqueue("gated", queue, { queue });
  const doomed = await mill().enqueue("doomed", null, { queue });
  // The second alarm begins its own budget, and the drain must end just after that one is spent.
  await eventually(() => expect(alarmsRun(queue)).toBeGreaterThanOrEqual(2));
  await scheduler.wait(BUDGET + 100);
  probe.gates.set(queue, true);
  await mill().result(long.id);
  const { id } = await mill().enqueue("echo", 1, { queue });
  await eventually(() => expect(alarmsRun(queue)).toBeGreaterThanOrEqual(3));
  probe.gates.set(doomed.id, true);
  expect(await mill().result(id)).toBe(1);
});

test("a wake-up for a moment from now still stands after an earlier one has been served", async () => {
  const queue = "hinted";
  const hintedFor = Date.now() + 4000;
  await consumer(queue).wake(queue, 4000);
  await mill().result((await mill().enqueue("echo", 1, { queue })).id);
  await eventually(async () => expect(await alarmOf(queue)).toBeGreaterThanOrEqual(hintedFor));
  const { id } = await silent().enqueue("echo", 2, { queue });
  await runDurableObjectAlarm(consumer(queue));
  expect(await mill().result(id)).toBe(2);
});

test("sweepEvery spaces the sweeps, but one that leaves work undone goes on at the next tick", async () => {
  const [namespace, clock] = [newNamespace(), createTestClock()];
  const store = () => durableStore(namespace, { clock });
  const spaced = defineWorker({ store, sweepEvery: "10m", sweep: { sliceSize: 1, maxSlices: 1 } });
  const client = createMillrace({ store: store() });
  const leftAfterTick = async (minute) => {
    await spaced.scheduled({ scheduledTime: minute * 60_000 }, env);
    return (await client.stats("default")).cancelled;
  };
  const addOldJobs = async (count) => {
    for (const { id } of await client.enqueueMany("job", range(count))) await client.cancel(id);
    await clock.advance("14d");
  };
  await addOldJobs(2);
  expect([await leftAfterTick(0), await leftAfterTick(1)]).toEqual([1, 0]);
  await addOldJobs(1);
  expect([await leftAfterTick(2), await leftAfterTick(9), await leftAfterTick(10)]).toEqual([
    1, 1, 0,
  ]);
});
