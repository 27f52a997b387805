import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

test("purge deletes a queue's ready and delayed jobs in pages, and no others", async () => {
  const m = world().mill({ jobs: [echo], queues: { default: { shards: 2 } } });
  await m.enqueue(echo, 0);
  await m.drain();
  await m.enqueueMany(echo, range(10), (n) => ({ delay: n % 3 ? 0 : "1h" }));
  await m.enqueue(echo, 0, { queue: "other" });
  const first = await m.purge("default", { limit: 6 });
  expect(first).toEqual({ count: 6, cancelled: 0, cursor: expect.any(String) });
  expect(await m.purge("default", { cursor: first.cursor })).toMatchObject({
    count: 4,
    cursor: null,
  });
  expect(await m.stats()).toMatchObject([{ ready: 0, scheduled: 0, succeeded: 1 }, { ready: 1 }]);
  expect((await m.purge("default", { state: "succeeded" })).count).toBe(1);
});

test("it goes by name, search and state, and refuses a filter that is empty", async () => {
  const m = world().mill();
  await m.enqueueMany("a", ["apple", "pear"]);
  await m.enqueueMany("b", ["apple", "pear"], (_, n) => ({ delay: n ? "1h" : 0 }));
  for (const bad of [
    { name: undefined },
    { search: "" },
    { state: "running" },
    { queue: "x" },
    { cursor: "5" },
  ])
    expect((await failure(m.purge("default", bad))).code).toBe("invalid_option");
  for (const filter of [{ name: "a", search: "apple" }, { state: "scheduled" }])
    expect((await m.purge("default", filter)).count).toBe(1);
  expect((await m.list()).jobs.map(({ name, input }) => name + input)).toEqual(["bapple", "apear"]);
});

test("a child is cancelled instead, so that its parent does not wait for ever", async () => {
  const parent = defineJob({
    name: "parent",
    retry: { attempts: 1 },
    run: (_, ctx) => ctx.call("child", echo, 1, { queue: "children" }),
  });
  const m = world().mill({ jobs: [parent, echo] });
  const { id } = await m.enqueue(parent);
  await m.drain();
  expect(await m.purge("children")).toEqual({ count: 0, cancelled: 1, cursor: null });
  await m.drain();
  expect((await m.get(id)).state).toBe("dead");
});

test("purging the job that holds a key lets the key's next job run", async () => {
  const failing = defineJob({ name: "failing", run: () => Promise.reject(new Error("No")) });
  const m = world().mill({ jobs: [failing, echo], queues: { default: { perKey: 1 } } });
  for (const job of [failing, echo]) await m.enqueue(job, 1, { key: "a" });
  expect(await m.drain()).toMatchObject({ retried: 1, succeeded: 0 });
  await m.purge("default", { name: "failing" });
  expect((await m.drain()).succeeded).toBe(1);
});
