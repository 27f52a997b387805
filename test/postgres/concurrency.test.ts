import { drizzle } from "drizzle-orm/node-postgres";
import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { expect, onTestFinished, test } from "vitest";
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

test("8 processes drain 20,000 jobs, and each job is claimed once", async () => {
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
}, 180_000);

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
    const waiting =
      "SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND strpos(query, $1) > 0";
    await db
      .transaction(async (tx) => {
        await mill.enqueue(job, "first", { tx, idempotencyKey: "k" });
        rival = mill.enqueue(job, "rival", { idempotencyKey: "k" });
        await eventually(async () => expect(await rowsOf(waiting, [schema])).toHaveLength(1));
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
