import { runDurableObjectAlarm, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { createMillrace, createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { wakeConsumers } from "millrace/workers";
import { expect, test } from "vitest";
import { runtimeOf } from "../../src/mill.ts";
import { channelRef } from "../../src/producer/channel.ts";
import { probe } from "../fixtures/worker.ts";
import { newNamespace } from "../stores/durable-object.ts";
import { consumer, eventually, mill } from "../support/consumers.ts";
import { reading, valuesOf } from "../support/streams.ts";
import { range } from "../support/world.ts";

/** Its clock stands still, so it never polls, and whatever it hears was pushed. */
function withoutPolling() {
  const clock = { now: () => 1, setTimer: () => () => {} };
  const reader = createMillrace({ store: durableStore(env.MILLRACE_STORE), clock });
  runtimeOf(reader).notifier.relay = runtimeOf(mill()).notifier.relay;
  return reader;
}

const hasSockets = (name, count) =>
  eventually(async () => {
    const sockets = await runInDurableObject(
      consumer(name),
      (_, ctx) => ctx.getWebSockets().length,
    );
    expect(sockets).toBe(count);
  });

test("a job's output and its end are pushed, each chunk under the step that emitted it", async () => {
  const { id } = await mill().enqueue("speaking", "speech", { queue: "speech" });
  const reader = reading(withoutPolling().output(id));
  await hasSockets("speech", 2);
  probe.gates.set("speech", true);
  expect(await reader.ended).toBeUndefined();
  for (const name of ["a", "b"]) {
    const own = reader.chunks.filter(({ step }) => step === name);
    expect(valuesOf(own)).toEqual(range(40).map((n) => name + n));
  }
  await hasSockets("speech", 0);
});

test("what a job, a producer or a mill publishes is pushed", async () => {
  const stop = new AbortController();
  const listener = reading(withoutPolling().channel("pushed").listen({ signal: stop.signal }));
  await hasSockets(channelRef("pushed").queue, 1);
  const store = durableStore(env.MILLRACE_STORE);
  const publishers = [
    () =>
      createProducer({ store, wake: wakeConsumers(env) })
        .channel("pushed")
        .publish("producer"),
    () => mill().channel("pushed").publish("x".repeat(300_000)),
    () => mill().enqueue("speaking", "pushed", { queue: "publishing" }),
  ];
  probe.gates.set("pushed", true);
  for (const [index, publish] of publishers.entries()) {
    await publish();
    await eventually(() => expect(listener.chunks).toHaveLength(index + 1));
  }
  stop.abort();
  expect(await listener.ended).toBeUndefined();
});

test("an object deletes its channels' expired pieces on an alarm, and the alarms then stop", async () => {
  const namespace = newNamespace();
  const store = durableStore(namespace);
  await createMillrace({ store }).channel("old").publish(1);
  const stub = namespace.get(namespace.idFromName(channelRef("old").queue));
  const afterAlarm = async () => {
    expect(await runDurableObjectAlarm(stub)).toBe(true);
    return runInDurableObject(stub, async (_, { storage }) => [
      storage.sql.exec("UPDATE millrace_pieces SET expires_at = 1 RETURNING 1").toArray().length,
      (await storage.getAlarm()) !== null,
    ]);
  };
  expect(await afterAlarm()).toEqual([1, true]);
  expect(await afterAlarm()).toEqual([0, false]);
  expect(await store.queues()).toEqual([]);
});
