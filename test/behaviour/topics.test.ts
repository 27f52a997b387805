import { createProducer, defineJob, MillraceError } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { emptyDatabase } from "#store";
import { failure, world } from "../support/world.ts";

function subscribers() {
  const got = [];
  const subscriber = (name, options) =>
    defineJob({
      name,
      queue: name,
      topics: ["user.created"],
      run: (value, { meta }) => void got.push([name, meta.topic, value]),
      ...options,
    });
  const jobs = [
    subscriber("audit", { topics: ["user.created", "user.deleted"] }),
    subscriber("mail", { input: z.object({ id: z.number() }) }),
    subscriber("deaf", { topics: [] }),
  ];
  return { got, jobs, subscriber };
}

const BOTH = [
  ["audit", "user.created", { id: 1 }],
  ["mail", "user.created", { id: 1 }],
];

test("each subscriber gets a job of its own, and one's failure does not touch another's", async () => {
  const { got, jobs, subscriber } = subscribers();
  const flaky = subscriber("flaky", { run: (_, { attempt }) => attempt > 1 || Promise.reject(1) });
  const mill = world().mill({ jobs: [...jobs, flaky] });
  const deliveries = await mill.publish("user.created", { id: 1 });
  expect(deliveries.map(({ name, created }) => `${name} ${created}`)).toEqual([
    "audit true",
    "mail true",
    "flaky true",
  ]);
  expect(await mill.runUntilIdle({ fastForward: true })).toMatchObject({
    succeeded: 3,
    retried: 1,
  });
  expect(got.sort()).toEqual(BOTH);
});

test("a repeat with the key completes a publish that was cut short, and delivers once", async () => {
  const w = world();
  const { got, jobs } = subscribers();
  const cutShort = w.intercepted(
    (_, { queue }, proceed) => {
      if (queue === "mail") throw new MillraceError("store_failed", "Cut off.");
      return proceed();
    },
    { jobs },
  );
  const event = ["user.created", { id: 1 }, { idempotencyKey: "signup 1" }];
  await failure(cutShort.publish(...event));
  const mill = w.mill({ jobs });
  expect((await mill.publish(...event)).map(({ created }) => created)).toEqual([false, true]);
  await mill.runUntilIdle();
  await mill.publish(...event);
  await mill.runUntilIdle();
  expect(got.sort()).toEqual(BOTH);
  expect((await mill.publish("user.deleted", 1, event[2]))[0].created).toBe(true);
});

test("a value that a subscriber refuses reaches none, and a topic with none is logged", async () => {
  const w = world();
  const mill = w.mill({ jobs: subscribers().jobs });
  expect((await failure(mill.publish("user.created", { id: "x" }))).code).toBe("invalid_input");
  expect((await failure(mill.publish("", 1))).code).toBe("invalid_option");
  expect((await failure(mill.publish("user.created", { id: 1 }, { queue: "q" }))).code).toBe(
    "invalid_option",
  );
  expect([await mill.publish("user.craeted", 1), (await mill.list()).jobs]).toEqual([[], []]);
  expect(w.logs.at(-1).message).toContain("user.craeted");
});

test("a producer that knows no jobs publishes through a built-in job, once for a key", async () => {
  const open = emptyDatabase();
  const w = world(open);
  const { got, jobs } = subscribers();
  const producer = createProducer({ store: open(w.clock) });
  onTestFinished(() => producer.close());
  const mill = w.mill({ jobs });
  const event = ["user.created", { id: 1 }, { idempotencyKey: "signup 1", priority: -2 }];
  for (const client of [producer, producer, w.mill()]) await client.publish(...event);
  await mill.runUntilIdle();
  expect((await mill.publish(...event)).map(({ created }) => created)).toEqual([false, false]);
  expect(got.sort()).toEqual(BOTH);
  expect((await mill.list({ name: "mail" })).jobs).toMatchObject([{ priority: -2 }]);

  await producer.publish("user.created", "not for mail");
  expect(await mill.runUntilIdle()).toMatchObject({ succeeded: 2, dead: 1 });
});

test("a relayed event with no subscriber is tried again, and then kept for a redrive", async () => {
  const w = world();
  const { got, jobs } = subscribers();
  await w.mill().publish("user.created", { id: 1 });
  expect(await w.mill().runUntilIdle({ fastForward: true })).toMatchObject({ retried: 9, dead: 1 });
  const deployed = w.mill({ jobs });
  await deployed.dead.redrive({});
  await deployed.runUntilIdle();
  expect(got.sort()).toEqual(BOTH);
});

test("a pattern is refused as a topic, since it would never match", () => {
  expect(() => defineJob({ name: "job", topics: ["user.*"], run() {} })).toThrow('no "*"');
});
