import { setImmediate } from "node:timers/promises";
import { drizzle } from "drizzle-orm/node-postgres";
import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { expect, onTestFinished, test, vi } from "vitest";
import { newDatabase } from "#store";
import { eventually, startNode } from "../support/child.ts";
import { newPool, postgresUrl, rowsOf } from "../support/postgres.ts";
import { failure, range, world } from "../support/world.ts";

const job = defineJob({ name: "job", run: (n) => n });

function setUp(pool = newPool()) {
  const { schema } = newDatabase();
  const mill = createMillrace({ store: postgres(pool, { schema }), jobs: [job] });
  onTestFinished(() => mill.close());
  return { schema, mill, pool, db: drizzle(pool) };
}

function oneCallWaits(schema) {
  const waiting =
    "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND strpos(query, $1) > 0";
  return eventually(async () => expect(await rowsOf(waiting, [schema])).toHaveLength(1));
}

test(
  "8 processes drain 20,000 jobs, and each job is claimed once",
  { tags: "slow" },
  async () => {
    const { mill, schema } = setUp();
    await mill.enqueueMany(job, range(20_000));
    const drainers = range(8).map(() =>
      startNode(["test/fixtures/postgres-drainer.ts", postgresUrl, schema]),
    );
    for (const each of drainers) await eventually(() => expect(each.output).toContain("connected"));
    for (const { child } of drainers) child.stdin.write("go\n");
    expect(await Promise.all(drainers.map((each) => each.exited))).toEqual(Array(8).fill(0));
    const reports = drainers.map(({ output }) => JSON.parse(output.slice(output.indexOf("{"))));
    const all = (key) => reports.flatMap((report) => report[key]).sort((a, b) => a - b);
    expect(all("ran")).toEqual(range(20_000));
    // Only a stall of a second makes a drain hand a job back, and then it is claimed once more.
    const handedBack = all("handedBack").reduce((sum, count) => sum + count);
    expect(all("claimed").length - handedBack).toBe(20_000);
    expect(reports.filter((report) => report.ran.length > 0).length).toBeGreaterThan(1);
    expect(await mill.stats("default")).toMatchObject({ succeeded: 20_000, ready: 0, running: 0 });
    const odd = `SELECT id FROM "${schema}".jobs WHERE attempts <> 1 OR lost_leases <> 0`;
    expect(await rowsOf(odd)).toEqual([]);
  },
  180_000,
);

test("an open transaction that has enqueued holds up no enqueue, drain or sweep", async () => {
  const { mill, db } = setUp();
  await mill.enqueue(job, 0);
  await db.transaction(async (tx) => {
    await mill.enqueue(job, 1, { tx });
    await db.transaction((other) => mill.enqueue(job, 2, { tx: other }));
    await mill.enqueue(job, 3);
    expect((await mill.drain()).succeeded).toBe(3);
    await mill.sweep();
  });
  expect(await mill.stats("default")).toMatchObject({ ready: 1, succeeded: 3 });
});

test("first-use transactions that hold every connection of a shared pool all commit", async () => {
  const { mill, db } = setUp(newPool({ max: 4 }));
  await Promise.all(range(12).map((n) => db.transaction((tx) => mill.enqueue(job, n, { tx }))));
  expect((await mill.stats("default")).ready).toBe(12);
});

test.each(["repeatable read", "serializable"])(
  "%s transactions enqueue beside other writers, and a sweep folds their counts",
  async (isolationLevel) => {
    const { mill, db, schema } = setUp();
    for (const n of range(60)) {
      await db.transaction(
        async (tx) => {
          await tx.execute("SELECT 1");
          if (n > 0) await mill.enqueue(job, n);
          await mill.enqueue(job, n, { tx });
        },
        { isolationLevel },
      );
    }
    await mill.sweep();
    expect(await rowsOf(`SELECT jobs::int FROM "${schema}".counts`)).toEqual([{ jobs: 119 }]);
  },
);

test.each([true, false])(
  "a key held by an open transaction waits for it (commits: %s)",
  async (commits) => {
    const { mill, db, schema } = setUp();
    await mill.migrate();
    let rival: Promise<{ created: boolean }>;
    await db
      .transaction(async (tx) => {
        await mill.enqueue(job, "first", { tx, idempotencyKey: "k" });
        rival = mill.enqueue(job, "rival", { idempotencyKey: "k" });
        await oneCallWaits(schema);
        if (!commits) tx.rollback();
      })
      .catch((error) => expect(error.message).toBe("Rollback"));
    expect((await rival).created).toBe(!commits);
    expect((await mill.list()).jobs).toMatchObject([{ input: commits ? "first" : "rival" }]);
  },
);

test("a job is stored if its key's holder is deleted in the middle of the enqueue", async () => {
  const { mill, schema } = setUp();
  await mill.enqueue(job, "holder", { idempotencyKey: "k" });
  await rowsOf(`
    CREATE FUNCTION "${schema}".drop_holder() RETURNS trigger LANGUAGE plpgsql AS $$
      BEGIN DELETE FROM "${schema}".jobs WHERE input = '"holder"'; RETURN NULL; END $$;
    CREATE TRIGGER race AFTER INSERT ON "${schema}".jobs EXECUTE FUNCTION "${schema}".drop_holder()`);
  const { id, created } = await mill.enqueue(job, "next", { idempotencyKey: "k" });
  expect([created, (await mill.get(id))?.input]).toEqual([true, "next"]);
});

test("bulk calls that share keys in opposite orders do not deadlock", async () => {
  const mill = world().mill();
  await mill.migrate();
  for (const round of range(5)) {
    const keys = range(1000).map((n) => `${round}-${n}`);
    // With the clock standing still, a deadlock's victim would never try again.
    const calls = [keys, keys.toReversed()].map((inputs) =>
      mill.enqueueMany(job, inputs, (key) => ({ idempotencyKey: key })),
    );
    const [one, other] = await Promise.all(calls);
    expect(one.map(({ id }) => id)).toEqual(other.map(({ id }) => id).reverse());
  }
});

test("a transaction on another database is refused, and that one is left untouched", async () => {
  const name = `other_${Date.now()}`;
  await rowsOf(`CREATE DATABASE ${name}`);
  onTestFinished(() => rowsOf(`DROP DATABASE ${name} WITH (FORCE)`));
  const other = newPool({
    connectionString: Object.assign(new URL(postgresUrl), { pathname: name }).href,
  });
  const { mill, schema } = setUp();
  const error = await failure(
    drizzle(other).transaction((tx) => mill.enqueue(job, "private", { tx })),
  );
  expect(error.message).toMatch(/not on the store's database/);
  expect(
    (await other.query("SELECT FROM pg_namespace WHERE nspname = $1", [schema])).rowCount,
  ).toBe(0);
});

test("Postgres ends every connection in the middle of a drain: nothing is lost", async () => {
  const application_name = crypto.randomUUID();
  const { schema } = newDatabase();
  const url = Object.assign(new URL(postgresUrl), {
    search: `application_name=${application_name}`,
  });
  const { mill, clock } = world((clock) => postgres(url.href, { schema, clock }));
  const end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = $1";
  let isDone = false;
  const saboteur = defineJob({
    name: "job",
    run: async (n) => n % 10 || (await rowsOf(end, [application_name])).length,
  });
  const m = mill({ jobs: [saboteur] });
  await m.enqueueMany(saboteur, range(50));
  const drained = m.drain().finally(() => {
    isDone = true;
  });
  await eventually(() => clock.advance(100).then(() => expect(isDone).toBe(true)));
  expect(await drained).toMatchObject({ succeeded: 50, lost: 0 });
});

const NO_WRITES = { acks: [], retries: [], extensions: [] };
const CLAIM = { queue: "default", leaseFor: 60_000, limit: 1, maxBytes: 1e6, ...NO_WRITES };

/** A store whose calls stay in one open transaction, and so keep their locks, until `commit`. */
async function uncommitted(schema) {
  const pool = newPool({ max: 1 });
  await pool.query("BEGIN");
  return { store: postgres(pool, { schema }), commit: () => pool.query("COMMIT") };
}

test("a claim passes over the jobs that an unfinished claim has locked", async () => {
  const { mill, schema, pool } = setUp();
  const [first, second] = await mill.enqueueMany(job, [1, 2]);
  const slow = await uncommitted(schema);
  expect((await slow.store.claim({ ...CLAIM, lease: "a" })).jobs).toMatchObject([{ id: first.id }]);
  const { jobs } = await postgres(pool, { schema }).claim({ ...CLAIM, lease: "b" });
  expect(jobs).toMatchObject([{ id: second.id }]);
  await slow.commit();
});

test("a cancel that meets an unfinished ack waits for it, and then leaves the job succeeded", async () => {
  const { mill, schema, pool } = setUp();
  const { id } = await mill.enqueue(job, 1);
  await postgres(pool, { schema }).claim({ ...CLAIM, lease: "a" });
  const slow = await uncommitted(schema);
  const ack = {
    id,
    lease: "a",
    state: "succeeded",
    attempts: 1,
    result: "1",
    error: null,
    keepFor: 9999,
  };
  await slow.store.ack({ queue: "default", acks: [ack] });
  const cancelled = mill.cancel(id);
  await oneCallWaits(schema);
  await slow.commit();
  expect([await cancelled, await mill.result(id)]).toEqual([false, 1]);
  expect(await mill.stats("default")).toMatchObject({ succeeded: 1, running: 0, cancelled: 0 });
});

test("a write that cannot get its lock is ended by Postgres, and does not commit later", {
  tags: "slow",
}, async () => {
  const { mill, schema, pool } = setUp();
  await mill.enqueue(job, 1);
  const locker = newPool({ max: 1, idleTimeoutMillis: 0 });
  await locker.query(`BEGIN; LOCK "${schema}".jobs`);
  const error = await failure(postgres(pool, { schema }).claim({ ...CLAIM, lease: "a" }));
  await locker.query("COMMIT");
  expect(error).toMatchObject({ code: "store_unavailable", cause: { code: "55P03" } });
  expect(await mill.stats("default")).toMatchObject({ ready: 1, running: 0 });
});

test("a tx that has ended cannot enqueue into its connection's next transaction", async () => {
  const { mill, db } = setUp(newPool({ max: 1 }));
  const ended = await db.transaction(
    async (tx) => (await mill.enqueue(job, "first", { tx })) && tx,
  );
  const error = await db.transaction(() => failure(mill.enqueue(job, "late", { tx: ended })));
  expect([error.message, (await mill.stats("default")).ready]).toEqual([
    expect.stringMatching(/had ended/),
    1,
  ]);
});

test("at repeatable read, a job whose key was freed after the snapshot is answered as new", async () => {
  const { mill, db, schema } = setUp();
  const byKey = (idempotencyKey) => ({ idempotencyKey });
  const [freed] = await mill.enqueueMany(job, ["freed", "held"], byKey);
  const enqueue = async (tx) => {
    await tx.execute("SELECT 1");
    await rowsOf(`DELETE FROM "${schema}".jobs WHERE id = $1`, [freed.id]);
    return mill.enqueueMany(job, ["freed", "held"], (key) => ({ tx, ...byKey(key) }));
  };
  const answers = await db.transaction(enqueue, { isolationLevel: "repeatable read" });
  expect(answers).toMatchObject([{ created: true }, { created: false }]);
  expect(await mill.get(answers[0].id)).not.toBeNull();
});

test("one sweep folds more rows of counts than fit in a slice", async () => {
  const { mill, schema } = setUp();
  await mill.migrate();
  await rowsOf(
    `INSERT INTO "${schema}".counts (queue, state, jobs) SELECT 'q', 'dead', 1 FROM generate_series(1, 25000)`,
  );
  expect((await mill.sweep()).more).toBe(false);
  expect(await rowsOf(`SELECT jobs::int FROM "${schema}".counts`)).toEqual([{ jobs: 25_000 }]);
});

test("metrics count what transactions commit, wait for none, and survive folding", async () => {
  const database = newDatabase();
  const { mill: open, clock } = world(database);
  const [mill, db] = [open({ jobs: [job] }), drizzle(newPool())];
  await mill.enqueue(job, 0);
  await clock.advance("1m");
  await db
    .transaction(async (tx) => {
      // It now holds the queue's only row of tallies, and has filed the last minute away.
      await mill.enqueue(job, 1, { tx });
      await mill.drain();
      await mill.sweep();
      tx.rollback();
    })
    .catch((error) => expect(error.message).toBe("Rollback"));
  for (const n of range(20)) {
    if (n % 10 === 0) await clock.advance("1m");
    await db.transaction((tx) => mill.enqueue(job, n, { tx }), { isolationLevel: "serializable" });
  }
  const before = await mill.activity({ window: "4m" });
  expect(before.queues[0].totals).toMatchObject({ enqueued: 21, succeeded: 1 });
  expect(before.queues[0].points.map(({ enqueued }) => enqueued)).toEqual([1, 0, 10, 10]);
  await mill.sweep();
  expect(await rowsOf(`SELECT FROM "${database.schema}".tallies`)).toHaveLength(1);
  const lastSweepAt = new Date(clock.now());
  expect((await mill.activity({ window: "4m" })).queues).toEqual([
    { ...before.queues[0], lastSweepAt },
  ]);
});

test("a repeated enqueue that waits for its job's deletion does not store it again", async () => {
  const { schema, pool } = setUp();
  const store = postgres(pool, { schema });
  const mill = createMillrace({ store, jobs: [job] });
  const sent = vi.spyOn(store, "enqueue");
  const { id } = await mill.enqueue(job, 1);
  const acking = await newPool().connect();
  onTestFinished(() => acking.release());
  await acking.query(`BEGIN;
    SELECT "${schema}".keep_receipts_of(${Date.now()}, 'default', ARRAY['${id}']);
    DELETE FROM "${schema}".jobs`);
  const [request] = sent.mock.calls[0];
  const repeat = failure(store.enqueue(request));
  await oneCallWaits(schema);
  await acking.query("COMMIT");
  expect((await repeat).code).toBe("store_unavailable");
  expect(await store.enqueue(request)).toEqual([id]);
  expect(await mill.get(id)).toBeNull();
});

test("an enqueue that waits for the app's transaction over a key holds up no other", async () => {
  const { mill, schema, db } = setUp();
  await mill.enqueue(job, 0);
  const { duplicate } = await db.transaction(async (tx) => {
    await mill.enqueue(job, 1, { tx, idempotencyKey: "k" });
    // In separate turns and behind a write, where plain jobs would share the next one.
    const first = mill.enqueue(job, 2);
    await setImmediate();
    const duplicate = mill.enqueue(job, 3, { idempotencyKey: "k" });
    await setImmediate();
    await Promise.all([first, mill.enqueue(job, 4), oneCallWaits(schema)]);
    return { duplicate };
  });
  expect([(await duplicate).created, (await mill.stats("default")).ready]).toEqual([false, 4]);
});
