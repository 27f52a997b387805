// A consumer that shares its pool with the app.
import { once } from "node:events";
import { connect as connectSocket } from "node:net";
import { drizzle } from "drizzle-orm/node-postgres";
import { createMillrace, defineJob } from "millrace";
import { work } from "millrace/node";
import { postgres } from "millrace/postgres";
import { describe, expect, onTestFinished, test } from "vitest";
import { eventually, startNode } from "../support/child.ts";
import { newPool, newSchema, postgresUrl, rowsOf } from "../support/postgres.ts";
import { failure, range, recordingLogger, world } from "../support/world.ts";
import { newPostgresJs, POSTGRES_JS, sharedPglite } from "./libraries.ts";

/** Each gives a client, and a way to take one of its connections until `release()`. */
const POOLS = {
  "node-postgres"(max) {
    const client = newPool({ max });
    return { client, take: () => client.connect() };
  },
  ...Object.fromEntries(
    Object.entries(POSTGRES_JS).map(([name, connect]) => [
      name,
      (max) => {
        const client = newPostgresJs(connect, { max });
        return { client, take: () => client.reserve() };
      },
    ]),
  ),
};

describe.each(Object.entries(POOLS))("on a pool of %s", (name, openPool) => {
  test.each([1, 3])("handlers that hold all %i connections keep their leases", async (max) => {
    const [{ client, take }, schema] = [openPool(max), newSchema()];
    const w = world((clock) => postgres(client, { schema, clock }));
    const done = Promise.withResolvers();
    let holding = 0;
    const report = defineJob({
      name: "report",
      async run(_, ctx) {
        const connection = await take();
        holding++;
        await done.promise;
        await ctx.step("save", () => {});
        await ctx.step("write", (step) => step.writeOnSuccess([{ sql: "SELECT 1" }]));
        connection.release();
      },
    });
    const mill = w.mill({ jobs: [report], queues: { default: { lease: "3s" } } });
    await mill.enqueueMany(report, range(max));
    const drained = mill.drain();
    await eventually(() => expect(holding).toBe(max));
    await w.clock.advance("9s");
    const rival = postgres(postgresUrl, { schema, clock: w.clock });
    onTestFinished(() => rival.close());
    expect((await rival.sweep({ queue: "default", limit: 10 })).recovered).toBe(0);
    done.resolve();
    expect(await drained).toMatchObject({ succeeded: max, lost: 0 });
  });

  test("Postgres ends every connection again and again: the process lives, and no job is lost", async () => {
    const [schema, application] = [newSchema(), crypto.randomUUID()];
    const url = `${postgresUrl}?application_name=${application}`;
    const consumer = startNode(["test/fixtures/borrowed-pool.ts", name, url, schema]);
    const end =
      "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = $1";
    const mill = createMillrace({ store: postgres(newPool(), { schema }) });
    for (const round of range(5)) {
      const { id } = await mill.enqueue("job", round);
      await mill.enqueueMany("job", range(200));
      await eventually(async () =>
        expect((await mill.get(id)).state, consumer.output).toBe("succeeded"),
      );
      expect((await rowsOf(end, [application])).length).toBeGreaterThan(0);
    }
    await eventually(async () =>
      expect((await mill.stats("default")).succeeded, consumer.output).toBe(1005),
    );
    expect(consumer.child.exitCode).toBeNull();
  });

  test("a statement that fails with a connection's SQLSTATE leaves the pool usable", async () => {
    const store = postgres(openPool(2).client, { schema: newSchema() });
    onTestFinished(() => store.close());
    const mill = createMillrace({ store });
    const { id } = await mill.enqueue("job");
    const writes = { acks: [], retries: [], extensions: [] };
    await store.claim({
      queue: "default",
      lease: "a",
      leaseFor: 60_000,
      limit: 1,
      maxBytes: 1e6,
      ...writes,
    });
    const statements = [{ sql: "DO $$ BEGIN RAISE SQLSTATE '08001'; END $$" }];
    const save = { id, lease: "a", entries: [{ name: "step", body: "1" }], sends: [] };
    for (const _ of range(3)) await failure(store.commit({ queue: "default", statements, save }));
    expect((await mill.get(id)).state).toBe("running");
  });

  test("work() hears of another client's job", async () => {
    const schema = newSchema();
    const store = postgres(openPool(2).client, { schema });
    const wakes = [];
    const subscription = await store.listen({ onWake: (queue) => wakes.push(queue) });
    onTestFinished(() => subscription.close());
    await createMillrace({ store: postgres(newPool(), { schema }) }).enqueue("job");
    await eventually(() => expect(wakes).toEqual(["default"]));
  });
});

test("no spare connection is opened while the pool's is only briefly busy", async () => {
  let connections = 0;
  const pool = newPool({ max: 1 }).on("connect", () => connections++);
  const store = postgres(pool, { schema: newSchema() });
  await store.migrate();
  const held = await pool.connect();
  const extended = store.extend({ queue: "default", extensions: [], leaseFor: 1 });
  setImmediate(() => held.release());
  expect([await extended, connections]).toEqual([[], 1]);
});

test("a spare connection is set up by the pool's own listeners, and closed with the store", async () => {
  const name = crypto.randomUUID();
  const pool = newPool({ max: 1 }).on("connect", (client) =>
    client.query(`SET application_name = '${name}'`),
  );
  const store = postgres(pool, { schema: newSchema() });
  const count = async () =>
    (await rowsOf("SELECT FROM pg_stat_activity WHERE application_name = $1", [name])).length;
  const held = await pool.connect();
  await store.extend({ queue: "default", extensions: [], leaseFor: 1 });
  expect(await count()).toBe(2);
  await store.close();
  await eventually(async () => expect(await count()).toBe(1));
  held.release();
});

describe.each(Object.entries(POSTGRES_JS))("%s", (_, connect) => {
  test.each([true, false])("prepares our statements only if its prepare is %s", async (prepare) => {
    const [client, schema] = [newPostgresJs(connect, { max: 2, prepare }), newSchema()];
    const mill = createMillrace({ store: postgres(client, { schema }) });
    for (const n of range(3)) await mill.enqueue("job", n);
    const query = `SELECT FROM pg_prepared_statements WHERE strpos(statement, '${schema}".enqueue_alike(p_now =>') > 0`;
    const connections = [await client.reserve(), await client.reserve()];
    const found = await Promise.all(connections.map((each) => each.unsafe(query)));
    expect(found.flat().length > 0).toBe(prepare);
  });

  test.each([1, 2])(
    "%i connections that fetch no types, as for Hyperdrive, run a job",
    async (max) => {
      const client = newPostgresJs(connect, { max, fetch_types: false });
      const job = defineJob({
        name: "job",
        run: (_, ctx) => ctx.writeOnSuccess([{ sql: "SELECT 1" }]),
      });
      const mill = createMillrace({
        store: postgres(client, { schema: newSchema() }),
        jobs: [job],
      });
      onTestFinished(() => mill.close());
      await mill.enqueue(job);
      expect([(await mill.drain()).succeeded, (await client`SELECT 1`).length]).toEqual([1, 1]);
    },
  );

  test("with a socket of its own, and so no spare connection, it commits and rolls back", async () => {
    const { hostname, port } = new URL(postgresUrl);
    const socket = async () => {
      const opened = connectSocket(Number(port), hostname);
      await once(opened, "connect");
      return opened;
    };
    const run = (n, ctx) => ctx.writeOnSuccess([{ sql: "SELECT 1 / $1::int", params: [n] }]);
    const job = defineJob({ name: "job", retry: { attempts: 1 }, run });
    const store = postgres(newPostgresJs(connect, { max: 1, socket }), { schema: newSchema() });
    const mill = createMillrace({ store, jobs: [job], log: recordingLogger() });
    await mill.enqueueMany(job, [0, 1]);
    expect([await mill.drain(), store.listen]).toMatchObject([
      { succeeded: 1, dead: 1 },
      undefined,
    ]);
  });

  test("on one connection, the engine's write stays out of a transaction begun by hand", async () => {
    const client = newPostgresJs(connect, { max: 1 });
    const mill = createMillrace({ store: postgres(client, { schema: newSchema() }) });
    onTestFinished(() => mill.close());
    await client`BEGIN`;
    const { id } = await mill.enqueue("job", 1);
    await client`ROLLBACK`;
    expect((await mill.get(id)).input).toBe(1);
  });
});

test("on PGlite, the engine's write waits out a transaction begun by hand, and work() runs it", async () => {
  const db = sharedPglite();
  const echo = defineJob({ name: "echo", run: (n) => n });
  const mill = createMillrace({
    store: postgres(db, { schema: "by_hand" }),
    jobs: [echo],
    log: recordingLogger(),
  });
  await mill.migrate();
  const [, pending] = [await db.exec("BEGIN"), mill.enqueue(echo, 1)];
  for (const _ of range(5)) await new Promise((resolve) => setImmediate(resolve));
  await db.exec("ROLLBACK");
  const working = work(mill);
  expect(await mill.result((await pending).id)).toBe(1);
  await Promise.all([mill.close(), working]);
});

test("a Drizzle tx first used inside another request's transaction is refused", async () => {
  const db = drizzle(newPool({ max: 1 }));
  const mill = createMillrace({ store: postgres(newPool(), { schema: newSchema() }) });
  await drizzle(newPool()).transaction((tx) => mill.enqueue("job", "first", { tx }));
  const ended = await db.transaction(async (tx) => tx);
  const error = await db.transaction(() => failure(mill.enqueue("job", "late", { tx: ended })));
  expect([error.message, (await mill.list()).jobs.length]).toEqual([
    expect.stringMatching(/had ended/),
    1,
  ]);
});

test("if that is a process's first tx, its job is taken back before the other commits, and logged", async () => {
  const schema = newSchema();
  const script = startNode(["test/fixtures/late-first-tx.ts", postgresUrl, schema]);
  expect([await script.exited, script.output]).toEqual([
    0,
    expect.stringMatching(/its jobs are not kept/),
  ]);
  const mill = createMillrace({ store: postgres(newPool(), { schema }) });
  expect((await mill.list()).jobs.map(({ input }) => input)).toEqual(["the other's own"]);
  expect((await mill.stats("default")).ready).toBe(1);
});
