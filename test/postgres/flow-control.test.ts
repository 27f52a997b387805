import { drizzle } from "drizzle-orm/node-postgres";
import { createMillrace, defineJob } from "millrace";
import { work } from "millrace/node";
import { postgres } from "millrace/postgres";
import { createTestClock } from "millrace/testing";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/child.ts";
import { newPool, newSchema, postgresUrl, rowsOf } from "../support/postgres.ts";
import { aborted, range, recordingLogger } from "../support/world.ts";

// Races on the database's own clock, each client on a connection of its own.

const echo = defineJob({ name: "echo", run: (n) => n });

function clients(count, options, poolOptions = {}) {
  const schema = newSchema();
  const mills = range(count).map(() => {
    const store = postgres(newPool({ max: 1, ...poolOptions }), { schema });
    return createMillrace({ log: recordingLogger(), ...options, store });
  });
  onTestFinished(() => Promise.all(mills.map((mill) => mill.close())));
  return { mills, schema };
}

async function drainAll(mills, jobs) {
  const isDone = async () => (await mills[0].stats("default")).succeeded === jobs;
  await Promise.all(
    mills.map(async (mill) => {
      for (let drains = 0; drains < 5000 && !(await isDone()); drains++) await mill.drain();
    }),
  );
  expect(await isDone()).toBe(true);
}

test.each([{ perKey: 5 }, { limit: 5 }])(
  "with %o, 10 racing consumers never run more than 5 of 200 jobs",
  async (limits) => {
    const seen = { now: 0, most: 0 };
    const job = defineJob({
      name: "job",
      async run() {
        seen.most = Math.max(seen.most, ++seen.now);
        const [{ running }] = await rowsOf(
          `SELECT count(*)::int AS running FROM "${schema}".jobs WHERE state = 'running'`,
        );
        seen.most = Math.max(seen.most, running);
        seen.now--;
      },
    });
    const queues = { default: { ...limits, concurrency: 2 } };
    const { mills, schema } = clients(10, { jobs: [job], queues });
    await mills[0].enqueueMany(job, range(200), { key: "one" });
    await drainAll(mills, 200);
    expect(seen.most).toBe(5);
  },
  180_000,
);

test("where the default isolation is stricter, racing claims fail sooner than break a limit", async () => {
  const schema = newSchema();
  const options = "-c default_transaction_isolation=repeatable\\ read";
  const stores = range(10).map(() => postgres(newPool({ max: 1, options }), { schema }));
  const mill = createMillrace({ store: stores[0] });
  await mill.enqueueMany("echo", range(50));
  await Promise.all(stores.map((store) => store.queues()));
  const claim = { queue: "default", leaseFor: 1e6, limit: 2, maxBytes: 1e6, limits: { limit: 5 } };
  const writes = { acks: [], retries: [], extensions: [] };
  for (const _ of range(3)) {
    await Promise.allSettled(
      stores.map((store) => store.claim({ ...claim, ...writes, lease: crypto.randomUUID() })),
    );
  }
  expect((await mill.stats("default")).running).toBe(5);
});

test("racing consumers keep each key's order through retries, and every start its distance", async () => {
  const ran = { a: [], b: [], c: [] };
  const job = defineJob({
    name: "job",
    retry: { base: 5 },
    run(n, { key, attempt }) {
      if (n % 3 === 0 && attempt === 1) throw new Error("Once.");
      ran[key].push(n);
    },
  });
  const queues = { default: { perKey: 1, rate: { limit: 1, per: 15 } } };
  const { mills, schema } = clients(6, { jobs: [job], queues });
  await Promise.all(
    Object.keys(ran).map((key, n) => mills[n].enqueueMany(job, range(15), { key })),
  );
  await drainAll(mills, 45);
  expect(ran).toEqual({ a: range(15), b: range(15), c: range(15) });
  const gaps = `SELECT min(gap)::int AS least FROM (
    SELECT started_at - lag(started_at) OVER (ORDER BY started_at) AS gap FROM "${schema}".jobs) AS gaps`;
  expect((await rowsOf(gaps))[0].least).toBeGreaterThanOrEqual(15);
});

test("an open transaction that has enqueued under a key holds up no other job of that key", async () => {
  const {
    mills: [mill],
  } = clients(1, { jobs: [echo], queues: { default: { perKey: 1 } } });
  await mill.enqueue(echo, 0, { key: "k" });
  await drizzle(newPool()).transaction(async (tx) => {
    await mill.enqueue(echo, 1, { key: "k", tx });
    await mill.enqueue(echo, 2, { key: "k" });
    expect((await mill.drain()).succeeded).toBe(2);
    await mill.sweep();
  });
  expect((await mill.drain()).succeeded).toBe(1);
});

test("a queue with no limits or keys takes no lock on a gate", async () => {
  const {
    mills: [mill],
    schema,
  } = clients(1, { jobs: [echo] });
  await mill.pause("default");
  await mill.resume("default");
  await mill.enqueue(echo, 0);
  await drizzle(newPool()).transaction(async (tx) => {
    await tx.execute(`SELECT FROM "${schema}".gates FOR UPDATE`);
    expect((await mill.drain()).succeeded).toBe(1);
  });
});

test("work() hears of another process's cancel with no poll and no renewal", async () => {
  const [schema, clock, reasons] = [newSchema(), createTestClock(), []];
  const job = defineJob({
    name: "job",
    async run(_, { signal }) {
      reasons.push("started");
      reasons.push((await aborted(signal)).code);
    },
  });
  const store = postgres(postgresUrl, { schema });
  const listen = store.listen;
  const listening = Promise.withResolvers();
  store.listen = (listener) => listen(listener).finally(listening.resolve);
  const mill = createMillrace({ store, clock, jobs: [job] });
  const other = createMillrace({ store: postgres(postgresUrl, { schema }) });
  const working = work(mill);
  await listening.promise;
  const { id } = await other.enqueue("job");
  await eventually(() => expect(reasons).toEqual(["started"]));
  await other.cancel(id);
  await eventually(() => expect(reasons).toEqual(["started", "cancelled"]));
  await Promise.all([mill.close(), other.close(), working]);
});

test.each(["k", undefined])(
  "an urgent job with key %s that a transaction has locked blocks no other",
  async (key) => {
    const {
      mills: [mill],
    } = clients(1, { jobs: [echo], queues: { default: { concurrency: 1 } } });
    const urgent = { key, priority: -1, unique: { key: "u", onConflict: "replace" } };
    await mill.enqueue(echo, 0, urgent);
    await mill.enqueueMany(echo, range(3), (n) => ({ key: `${n}` }));
    await drizzle(newPool()).transaction(async (tx) => {
      await mill.enqueue(echo, 1, { ...urgent, tx });
      expect((await mill.drain()).succeeded).toBe(3);
    });
    expect((await mill.drain()).succeeded).toBe(1);
  },
);

test("a claim that waited for its turn counts against a rate from when it got it", async () => {
  const queues = { default: { rate: { limit: 1, per: "1h" } } };
  const {
    mills: [mill],
    schema,
  } = clients(1, { jobs: [echo], queues });
  await mill.resume("default");
  const { id } = await mill.enqueue(echo, 0);
  const waiting = `SELECT (date_part('epoch', clock_timestamp()) * 1000)::bigint - 1 AS now
    FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND strpos(query, $1) > 0
      AND clock_timestamp() - query_start > '20 ms'`;
  const { draining, stillWaitingAt } = await drizzle(newPool()).transaction(async (tx) => {
    await tx.execute(`SELECT FROM "${schema}".gates FOR UPDATE`);
    const draining = mill.drain();
    await eventually(async () => expect(await rowsOf(waiting, [schema])).toHaveLength(1));
    return { draining, stillWaitingAt: Number((await rowsOf(waiting, [schema]))[0].now) };
  });
  await draining;
  expect(+(await mill.get(id)).startedAt).toBeGreaterThanOrEqual(stillWaitingAt);
});
