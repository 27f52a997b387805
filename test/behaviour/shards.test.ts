import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { range, world } from "../support/world.ts";

// On every store, though only Durable Objects spread the jobs. `workerd/scale-out` checks that they do.

const where = defineJob({ name: "where", queue: "hot", run: (n, ctx) => [n, ctx.queue] });
const sharded = (open, shards, jobs = [where]) => open({ jobs, queues: { hot: { shards } } });

test("a sharded queue is one queue to its callers and handlers", async () => {
  const { mill: open, clock } = world();
  const mill = sharded(open, 4);
  const ids = (await mill.enqueueMany(where, range(40))).map(({ id }) => id);
  const later = await mill.enqueue(where, 40, { delay: "1h" });
  for (const id of ids.slice(0, 4)) expect(await mill.cancel(id)).toBe(true);
  for (const id of ids.slice(0, 2)) expect(await mill.retry(id)).toBe(true);
  const nextDueAt = new Date(clock.now() + 3_600_000);
  expect(await mill.drain("hot")).toMatchObject({ succeeded: 38, nextDueAt });
  expect(await mill.stats()).toMatchObject([
    { queue: "hot", succeeded: 38, cancelled: 2, scheduled: 1, nextDueAt },
  ]);
  for (const n of [4, 5, 6, 7])
    expect(await mill.get(ids[n])).toMatchObject({ queue: "hot", result: [n, "hot"] });

  const listed = [];
  let page = { cursor: null };
  do {
    page = await mill.list({ queue: "hot", limit: 7, cursor: page.cursor });
    listed.push(...page.jobs.map(({ id }) => id));
  } while (page.cursor);
  expect(listed.reverse()).toEqual([...ids, later.id]);

  await clock.advance("1d");
  expect((await mill.sweep()).deleted).toBe(38);
});

test("no job is stranded and no key is forgotten when producers and consumers differ on shards", async () => {
  const { mill: open } = world();
  const keyed = [];
  for (const shards of [1, 3, 8, 2]) {
    const producer = sharded(open, shards);
    await producer.enqueueMany(where, range(16));
    keyed.push(await producer.enqueueMany(where, range(8), (n) => ({ idempotencyKey: `${n}` })));
  }
  for (const repeat of keyed.slice(1))
    expect(repeat).toEqual(keyed[0].map(({ id }) => ({ id, created: false })));
  expect(await sharded(open, 2).drain("hot")).toMatchObject({ succeeded: 72, nextDueAt: null });
});

test("a drain does not report an idle queue when a handler has enqueued to another shard", async () => {
  const { mill: open, clock, sleep } = world();
  const run = () => sleep(1000).then(() => mill.enqueueMany(where, range(4)));
  const parent = defineJob({ name: "parent", queue: "hot", run });
  const mill = sharded(open, 4, [where, parent]);
  await mill.enqueue(parent);
  const [report] = await Promise.all([mill.drain("hot"), clock.advance("1s")]);
  const { ready } = await mill.stats("hot");
  expect([report.succeeded + ready, report.nextDueIn]).toEqual([5, ready > 0 ? 0 : null]);
});

test("the time to the next job is counted from the end of the slowest shard", async () => {
  const { mill: open, clock, sleep } = world();
  const slow = defineJob({ name: "slow", queue: "hot", run: () => sleep(3000) });
  const mill = sharded(open, 2, [where, slow]);
  await mill.enqueue(slow);
  await mill.enqueue(where, 1, { delay: "10s" });
  const [report] = await Promise.all([mill.drain("hot"), clock.advance("3s")]);
  expect(report.nextDueIn).toBe(7000);
});

test.each([
  [{ shards: 0 }, /shards must be a whole number from 1 to 64/],
  [{ shards: 65 }, /shards must be a whole number from 1 to 64/],
  [{ consumers: "4" }, /consumers must be a whole number from 1 to 256/],
])("a wrong count is refused: %j", (hot, message) => {
  expect(() => world().mill({ queues: { hot } })).toThrow(message);
});

test("a shard's name is not a queue's", async () => {
  const mill = sharded(world().mill, 2);
  for (const call of [mill.drain("hot~1"), mill.enqueue(where, 1, { queue: "hot~1" })]) {
    await expect(call).rejects.toThrow("A queue's name must be");
  }
});
