import { createMillrace, defineJob } from "millrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { newDatabase } from "#store";
import { failure, range } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });

function millOn(store) {
  const mill = createMillrace({ store, jobs: [echo] });
  onTestFinished(() => mill.close());
  return mill;
}

test("with autoMigrate off, an empty database is refused until migrate() is called", async () => {
  const mill = millOn(newDatabase()(undefined, { autoMigrate: false }));
  expect((await failure(mill.enqueue(echo, 1))).code).toBe("schema_outdated");
  await mill.migrate();
  expect((await mill.enqueue(echo, 1)).created).toBe(true);
});

test("the app can run migrationSql() itself", async () => {
  const open = newDatabase();
  const { runSql } = await open.app();
  for (const statement of open.migrationSql().split("--> statement-breakpoint"))
    await runSql(statement);
  const mill = millOn(open(undefined, { autoMigrate: false }));
  await mill.enqueue(echo, 1);
  expect((await mill.drain()).succeeded).toBe(1);
  expect(open.migrationSql({ from: 1, revision: 1 }).trim()).toBe("");
  expect(() => open.migrationSql({ from: 99 })).toThrow(/from must be a whole number from 0 to 1/);
});

test("a database from a newer release is refused, also by a client that was already using it", async () => {
  const open = newDatabase();
  const [running, { runSql }] = [millOn(open()), await open.app()];
  await running.enqueue(echo, 1);
  await runSql(open.sqlToSetVersion(999));
  for (const mill of [running, millOn(open())]) {
    for (const call of [() => mill.enqueue(echo, 2), mill.drain, mill.stats, mill.migrate]) {
      const { code, message } = await failure(call());
      expect([code, message]).toEqual([
        "schema_too_new",
        expect.stringMatching(/version 999.*Upgrade/),
      ]);
    }
  }
  await runSql(open.sqlToSetVersion(1));
  expect(await running.stats("default")).toMatchObject({ ready: 1, running: 0 });
});

test("10 clients migrate an empty database at once, and none has to try twice", async () => {
  const open = newDatabase();
  const stores = range(10).map(() => open());
  const mills = stores.map(millOn);
  await Promise.all(stores.map((store) => store.migrate()));
  await Promise.all(mills.map((mill) => mill.enqueue(echo, 1)));
  expect((await mills[0].stats("default")).ready).toBe(10);
});

test("times and leases follow the database's clock, not that of a client which is a year fast", async () => {
  const open = newDatabase();
  const [store, trueTime] = [open(), Date.now()];
  const mill = millOn(store);
  const { id } = await mill.enqueue(echo, 1);
  const claim = { queue: "default", leaseFor: 3_600_000, limit: 5, maxBytes: 1e6 };
  const nothing = { acks: [], retries: [], extensions: [] };
  await store.claim({ ...claim, ...nothing, lease: "first" });

  vi.setSystemTime(trueTime + 365 * 86_400_000);
  onTestFinished(() => vi.useRealTimers());
  const delayed = await mill.enqueue(echo, 2, { delay: "2h" });
  const timed = await mill.enqueue(echo, 3, { runAt: trueTime + 86_400_000 });
  expect(await mill.drain()).toMatchObject({ succeeded: 0 });
  expect(await mill.get(id)).toMatchObject({ state: "running", lostLeases: 0 });
  expect((await mill.get(timed.id)).state).toBe("scheduled");
  const { runAt, enqueuedAt } = await mill.get(delayed.id);
  expect([runAt - enqueuedAt, Math.abs(enqueuedAt - trueTime) < 86_400_000]).toEqual([
    7_200_000,
    true,
  ]);
});
