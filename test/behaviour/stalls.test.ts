import { createMillrace, defineJob } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { emptyDatabase } from "#store";
import { range, recordingLogger, world } from "../support/world.ts";

/** Hosts whose one job blocks their event loop for `ms`: their timers wait until it is over. */
function stallWorld(ms) {
  const openStore = emptyDatabase();
  const w = world(openStore);
  const runs = [];
  function host() {
    let blockedUntil = 0;
    const whenFree = (callback) =>
      w.clock.now() < blockedUntil
        ? w.clock.setTimer(blockedUntil - w.clock.now(), callback)
        : callback();
    const clock = {
      now: () => w.clock.now(),
      setTimer: (delay, callback) => w.clock.setTimer(delay, () => whenFree(callback)),
    };
    const job = defineJob({
      name: "crunch",
      run() {
        runs.push(w.clock.now());
        blockedUntil = w.clock.now() + ms;
        return w.sleep(ms);
      },
    });
    const [store, log] = [w.clock.track(openStore(w.clock)), recordingLogger(w.logs)];
    const mill = createMillrace({
      store,
      clock,
      log,
      jobs: [job],
      queues: { default: { lease: "1s" } },
    });
    onTestFinished(async () => void (await Promise.all([mill.close(), w.clock.advance("1m")])));
    return mill;
  }
  return { ...w, admin: w.mill(), host, runs };
}

test("a job that blocks the event loop past its lease succeeds between two workers", async () => {
  const { admin, host, clock, runs, logs } = stallWorld(2500);
  const hosts = [host(), host()];
  const { id } = await admin.enqueue("crunch");
  const draining = new Map();
  const work = async () => {
    for (const _ of range(40)) {
      for (const mill of hosts) {
        if (!draining.has(mill))
          draining.set(
            mill,
            mill.drain().then(() => draining.delete(mill)),
          );
      }
      await clock.advance(250);
    }
  };
  await work();
  expect([(await admin.get(id)).state, runs.length]).toEqual(["succeeded", 3]);
  expect(logs).toContainEqual(
    expect.objectContaining({
      level: "warn",
      message: expect.stringMatching(/Leases ran out while the event loop was blocked.* 2500ms/),
      jobs: ["crunch"],
    }),
  );
  const next = await admin.enqueue("crunch");
  await work();
  expect(await admin.get(next.id)).toMatchObject({ state: "succeeded", lostLeases: 0 });
});

test("and between processes that each drain once", async () => {
  const { admin, host, clock } = stallWorld(2500);
  const { id } = await admin.enqueue("crunch");
  const drains = [];
  for (const _ of range(10)) {
    drains.push(host().drain());
    await clock.advance(1100);
  }
  await Promise.all(drains);
  expect(await admin.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});

test("a job that was taken for a crash is retried when a frozen host comes back", async () => {
  const { admin, host, clock } = stallWorld(20_000);
  const { id } = await admin.enqueue("crunch");
  const drains = [];
  for (const _ of range(5)) {
    drains.push(host().drain());
    await clock.advance(1100);
  }
  expect(await admin.get(id)).toMatchObject({ state: "dead", error: { code: "crashed" } });
  await clock.advance("1m");
  await Promise.all(drains);
  expect((await admin.get(id)).state).toBe("succeeded");
});

test("a stall that costs no lease is logged, once", async () => {
  const { admin, host, clock, runs, logs } = stallWorld(2500);
  await admin.enqueue("crunch");
  await Promise.all([host().drain(), clock.advance("5s")]);
  expect(runs).toHaveLength(1);
  expect(logs).toMatchObject([{ message: expect.stringMatching(/blocked.*lease of 1s/) }]);
});

test("a renewal that is held up with no long stall lengthens the lease too", async () => {
  const { mill, intercepted, clock, sleep, logs } = world();
  let runs = 0;
  const job = defineJob({ name: "crunch", run: () => ++runs && sleep(2500) });
  const busy = intercepted((op, _request, go) => (op === "extend" ? sleep(900).then(go) : go()), {
    jobs: [job],
    queues: { default: { lease: "1s" } },
  });
  const sweeper = mill();
  const { id } = await sweeper.enqueue(job);
  const drained = busy.drain();
  for (const _ of range(100)) await Promise.all([sweeper.sweep(), clock.advance(100)]);
  expect([(await sweeper.get(id)).state, runs]).toEqual(["succeeded", 2]);
  expect(logs).toMatchObject([{ message: expect.stringMatching(/their renewal waited 900ms/) }]);
  await drained;
});
