import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { expect, test } from "vitest";
import { cron, eventually, mill } from "../support/consumers.ts";
import { setCapacity } from "../support/hosted/index.ts";
import { failure, range } from "../support/world.ts";

const inputs = range(90).map((n) => `${n}`.repeat(2000));

async function fill(queue) {
  await runInDurableObject(env.MILLRACE_STORE.getByName(queue), (_, ctx) => setCapacity(ctx));
  const { message } = await failure(mill().enqueue("echo", 1, { queue }));
  expect(message).toMatch(/The store is full/);
}

async function expectToWork(queue) {
  expect(await mill().result((await mill().enqueue("echo", 1, { queue })).id)).toBe(1);
}

test("cron frees a full object of jobs whose time is up, while others fall due", async () => {
  const queue = "brimming";
  await mill().enqueueMany("echo", inputs, { queue, keepFor: 1 });
  await eventually(async () => expect((await mill().stats(queue)).succeeded).toBe(90));
  // With no wake-up, so that it is the sweep that has to write to them.
  const silent = createProducer({ store: durableStore(env.MILLRACE_STORE) });
  await silent.enqueueMany("echo", range(5), { queue, delay: 1 });
  await fill(queue);
  await cron();
  await cron();
  await expectToWork(queue);
  await eventually(async () =>
    expect(await mill().stats(queue)).toMatchObject({ succeeded: 6, ready: 0, scheduled: 0 }),
  );
});

test("ready jobs can be purged from a full object, which then works again", async () => {
  const queue = "flooded";
  await mill().pause(queue);
  await mill().enqueueMany("echo", inputs, { queue });
  await fill(queue);
  expect((await mill().purge(queue)).count).toBe(90);
  await mill().resume(queue);
  await expectToWork(queue);
  await cron();
  expect(await mill().stats(queue)).toMatchObject({ ready: 0, succeeded: 1 });
});
