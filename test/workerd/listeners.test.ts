import { evictDurableObject, runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { createMillrace, createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { wakeConsumers } from "millrace/workers";
import { expect, test } from "vitest";
import { probe } from "../fixtures/worker.ts";
import { apiOf } from "../support/api.ts";
import { alarmOf, consumer, eventually, mill } from "../support/consumers.ts";
import { range } from "../support/world.ts";

// A socket has no poll behind it, so whatever it hears was pushed.
async function listen(id) {
  const headers = { Authorization: "Bearer owner", Upgrade: "websocket" };
  const { webSocket } = await apiOf(mill()).app.request(`/jobs/${id}/socket`, { headers });
  const heard = [];
  webSocket.addEventListener("message", ({ data }) => void heard.push(JSON.parse(data).state));
  const closed = new Promise((resolve) =>
    webSocket.addEventListener("close", ({ code }) => resolve(code)),
  );
  webSocket.accept();
  await eventually(() => expect(heard).not.toEqual([]));
  return { heard, closed };
}

test("a socket outlives the hibernation of its consumer, and hears the job finish", async () => {
  const { id } = await mill().enqueue("echo", 1, { queue: "dozing", delay: "1h" });
  const { heard, closed } = await listen(id);
  await evictDurableObject(consumer("dozing"), { webSockets: "hibernate" });
  await mill().reschedule(id, { delay: 0 });
  expect(await closed).toBe(1000);
  expect([heard[0], heard.at(-1)]).toEqual(["scheduled", "succeeded"]);
});

test("jobs that helper consumers run are pushed too", async () => {
  const jobs = await mill().enqueueMany("gated", range(6).fill("listeners"), { queue: "crew" });
  await eventually(async () => expect((await mill().stats("crew")).running).toBe(6));
  const sockets = await Promise.all(jobs.map(({ id }) => listen(id)));
  probe.gates.set("listeners", true);
  for (const { heard, closed } of sockets) {
    expect([await closed, heard]).toEqual([1000, ["running", "succeeded"]]);
  }
});

test("a producer's cancel is pushed", async () => {
  const { id } = await mill().enqueue("echo", 1, {
    queue: "called-off",
    tags: ["pushed"],
    delay: "1h",
  });
  const { heard, closed } = await listen(id);
  const producer = createProducer({
    store: durableStore(env.MILLRACE_STORE),
    wake: wakeConsumers(env),
  });
  expect(await producer.cancelAll({ queue: "called-off", tag: "pushed" })).toEqual({
    count: 1,
    more: false,
  });
  expect([await closed, heard]).toEqual([1000, ["scheduled", "cancelled"]]);
});

test("a change that nobody announced is found by an alarm, and the alarms then stop", async () => {
  const { id } = await mill().enqueue("any", 1, { queue: "remote-idle" });
  const { heard, closed } = await listen(id);
  await evictDurableObject(consumer("remote-idle"), { webSockets: "hibernate" });
  await createMillrace({ store: durableStore(env.MILLRACE_STORE) }).cancel(id);
  await eventually(async () => {
    await runDurableObjectAlarm(consumer("remote-idle"));
    expect(heard).toEqual(["ready", "cancelled"]);
  });
  expect(await closed).toBe(1000);
  await runDurableObjectAlarm(consumer("remote-idle"));
  expect(await alarmOf("remote-idle")).toBeNull();
});

test("a waiting remote worker holds a socket that can hibernate, and is woken through it", async () => {
  const claiming = apiOf(mill()).claim({ wait: "5s" });
  await eventually(async () => expect(await socketsOf("remote")).toBe(1));
  await evictDurableObject(consumer("remote"), { webSockets: "hibernate" });
  // Within its wait it would not poll: that happens only every 10 s.
  await mill().enqueue("any", 1, { queue: "remote" });
  expect(await claiming).toMatchObject([{ input: 1 }]);
  await eventually(async () => expect(await socketsOf("remote")).toBe(0));
});

function socketsOf(queue) {
  return runInDurableObject(consumer(queue), (_, state) => state.getWebSockets().length);
}
