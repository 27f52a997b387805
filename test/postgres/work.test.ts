import { drizzle } from "drizzle-orm/node-postgres";
import { createMillrace, defineJob } from "millrace";
import { work } from "millrace/node";
import { postgres } from "millrace/postgres";
import { sqlite } from "millrace/sqlite";
import { createTestClock } from "millrace/testing";
import { expect, onTestFinished, test, vi } from "vitest";
import { emptyDatabase, newWiredDatabase } from "#store";
import { eventually } from "../support/child.ts";
import { worksAmongIdleQueues } from "../support/idle-queues.ts";
import { newPool, newSchema, postgresUrl, rowsOf } from "../support/postgres.ts";
import { recordingLogger } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

/** A worker whose clock stands still, so that it never polls unless the test moves it. */
async function startWorker(store, schema) {
  const [clock, log] = [createTestClock(), recordingLogger()];
  const listen = store.listen && vi.spyOn(store, "listen");
  const tracked = { ...clock.track(store), claim: clock.track(store).claim };
  const claims = vi.spyOn(tracked, "claim");
  const mill = createMillrace({ store: tracked, jobs: [echo], clock, log });
  const producer = createMillrace({ store: postgres(postgresUrl, { schema }) });
  const stop = new AbortController();
  const working = work(mill, { signal: stop.signal });
  onTestFinished(async () => {
    stop.abort();
    await Promise.all([working, clock.advance("1s")]);
    await Promise.all([mill.close(), producer.close()]);
  });
  const listened = async (times) => {
    await eventually(() =>
      expect(listen.mock.settledResults.filter(({ type }) => type !== "incomplete")).toHaveLength(
        times,
      ),
    );
    await clock.advance(0);
  };
  await eventually(() => expect(claims).toHaveBeenCalled());
  await clock.advance(0);
  const claimsDuring = async (time) => {
    claims.mockClear();
    await clock.advance(time);
    return claims.mock.calls.length;
  };
  return { clock, claims, logs: log.lines, producer, listened, claimsDuring };
}

test("another process's job starts by NOTIFY alone, once it has committed, on a pool of one", async () => {
  const schema = newSchema();
  const { producer, listened, claimsDuring } = await startWorker(
    postgres(newPool({ max: 1 }), { schema }),
    schema,
  );
  await listened(1);
  expect(await producer.result((await producer.enqueue(echo, 1)).id)).toBe(1);
  const { id } = await drizzle(newPool()).transaction((tx) => producer.enqueue(echo, 2, { tx }));
  expect(await producer.result(id)).toBe(2);
  const later = await producer.enqueue(echo, 3, { delay: "1h" });
  await producer.cancel(later.id);
  await producer.retry(later.id);
  expect(await producer.result(later.id)).toBe(3);
  expect(await claimsDuring("20s")).toBeLessThan(10);
});

test("a job that finds the queue idle takes two calls: its claim and its ack", async () => {
  const schema = newSchema();
  const { producer, listened, clock, claims } = await startWorker(
    postgres(postgresUrl, { schema }),
    schema,
  );
  await listened(1);
  claims.mockClear();
  await producer.result((await producer.enqueue(echo, 1)).id);
  await clock.advance(0);
  expect(claims.mock.calls.map(([{ acks }]) => acks.length)).toEqual([0, 1]);
});

test("a lost notification is made up for by the slow poll", async () => {
  const { open, proxy } = await newWiredDatabase();
  const { producer, listened, clock } = await startWorker(open(), open.schema);
  await listened(1);
  proxy.dropsNotifications = true;
  const { id } = await producer.enqueue(echo, 1);
  expect((await producer.get(id)).state).toBe("ready");
  await clock.advance("5s");
  expect(await producer.result(id)).toBe(1);
});

test("when its connection is cut it warns, polls, and listens again", async () => {
  const { open, proxy } = await newWiredDatabase();
  const { producer, listened, clock, logs } = await startWorker(open(), open.schema);
  await listened(1);
  proxy.cutConnections();
  await eventually(() => expect(logs.filter(({ level }) => level === "warn")).toHaveLength(1));
  await clock.advance("1s");
  await listened(2);
  expect(await producer.result((await producer.enqueue(echo, 1)).id)).toBe(1);
});

test("behind a pooler that delivers no notification, it says so and keeps to the quick poll", async () => {
  const { open, proxy } = await newWiredDatabase();
  proxy.dropsNotifications = true;
  const { producer, listened, clock, logs } = await startWorker(open(), open.schema);
  await listened(1);
  expect(logs).toMatchObject([{ level: "warn", cause: expect.stringMatching(/pooler/) }]);
  const { id } = await producer.enqueue(echo, 1);
  await clock.advance(500);
  expect(await producer.result(id)).toBe(1);
});

test("with notify off, it neither listens nor announces", async () => {
  const schema = newSchema();
  const { claimsDuring } = await startWorker(
    postgres(postgresUrl, { schema, notify: false }),
    schema,
  );
  expect(await claimsDuring("5s")).toBeGreaterThanOrEqual(10);

  const [listening, heard] = [postgres(postgresUrl, { schema }), []];
  const subscription = await listening.listen({
    onWake: (queue) => heard.push(queue),
    onLost() {},
  });
  for (const notify of [false, true]) {
    const mill = createMillrace({ store: postgres(postgresUrl, { schema, notify }) });
    await mill.enqueue(echo, 1, { queue: `notify-${notify}` });
    await mill.close();
  }
  await eventually(() => expect(heard).toEqual(["notify-true"]));
  await subscription.close();
  await listening.close();
});

test("while moving stores, one process works both until the old one has no unfinished job", async () => {
  const old = createMillrace({ store: sqlite(":memory:"), jobs: [echo] });
  const mill = createMillrace({
    store: postgres(postgresUrl, { schema: newSchema() }),
    jobs: [echo],
  });
  const left = await old.enqueue(echo, "old", { delay: 100 });
  const working = Promise.all([work(mill), work(old)]);
  const added = await mill.enqueue(echo, "new");
  const resultOf = async ({ id }) => ((await mill.get(id)) ?? (await old.get(id))).result;
  await eventually(async () =>
    expect([await resultOf(left), await resultOf(added)]).toEqual(["old", "new"]),
  );
  expect(await old.stats()).toMatchObject([{ nextDueAt: null, succeeded: 1 }]);
  await Promise.all([old.close(), mill.close(), working]);
});

test("the listening connection has the settings and the password of the app's pool", async () => {
  const url = new URL(postgresUrl);
  const [password, application_name] = [decodeURIComponent(url.password), crypto.randomUUID()];
  const parts = {
    host: url.hostname,
    port: url.port,
    user: url.username,
    database: url.pathname.slice(1),
  };
  for (const settings of [{}, { connectionString: undefined, ...parts, password }]) {
    const store = postgres(newPool({ ...settings, application_name }));
    const subscription = await store.listen({ onWake() {}, onLost() {} });
    const listening =
      "SELECT FROM pg_stat_activity WHERE application_name = $1 AND query LIKE 'LISTEN%'";
    await eventually(async () =>
      expect(await rowsOf(listening, [application_name])).toHaveLength(1),
    );
    await subscription.close();
  }
});

test("stopping does not wait for a subscription that hangs, and closes it if it comes", async () => {
  const [late, close] = [Promise.withResolvers(), vi.fn()];
  const listen = vi.fn(() => late.promise);
  const mill = createMillrace({ store: { ...sqlite(":memory:"), listen }, jobs: [echo] });
  const working = work(mill);
  await eventually(() => expect(listen).toHaveBeenCalled());
  await Promise.all([mill.close(), working]);
  late.resolve({ close });
  await eventually(() => expect(close).toHaveBeenCalled());
});

test("idle queues cost work() no calls of their own", () => worksAmongIdleQueues(emptyDatabase()));
