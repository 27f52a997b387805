// A consumer that shares its pool with the app.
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
    const [client, schema] = [newPostgresJs(connect, { max: 1, prepare }), newSchema()];
    const mill = createMillrace({ store: postgres(client, { schema }) });
    for (const n of range(3)) await mill.enqueue("job", n);
    const found =
      await client`SELECT FROM pg_prepared_statements WHERE strpos(statement, ${`${schema}".enqueue(p_now =>`}) > 0`;
    expect(found.length).toBe(prepare ? 1 : 0);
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
