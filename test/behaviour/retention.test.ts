import { defineJob, MillraceError, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (n) => n });
const doomed = defineJob({ name: "doomed", run: () => Promise.reject(new PermanentError()) });

test("by default a result is kept for a day, and a dead or cancelled job for 14", async () => {
  const { mill, clock } = world();
  const m = mill({ jobs: [echo, doomed] });
  const { id } = await m.enqueue(echo, 1);
  await m.enqueue(doomed);
  await m.cancel((await m.enqueue(echo, 2)).id);
  await m.drain();
  const deletedAfter = (time) => clock.advance(time).then(async () => (await m.sweep()).deleted);
  expect([await deletedAfter("23h59m"), await deletedAfter("1m")]).toEqual([0, 1]);
  expect(await failure(m.result(id))).toMatchObject({
    code: "job_not_found",
    message: expect.stringMatching(/keepFor/),
  });
  expect([await deletedAfter("12d23h"), await deletedAfter("1h")]).toEqual([0, 2]);
});

test("keepFor comes from the enqueue, else the job, else the queue", async () => {
  const { mill, clock } = world();
  const own = defineJob({ name: "own", keepFor: "2m", run() {} });
  const m = mill({ jobs: [echo, own], queues: { default: { keepFor: "1m" } } });
  const all = [
    await m.enqueue(echo, 1),
    await m.enqueue(own),
    await m.enqueue(own, 1, { keepFor: "3m" }),
  ];
  await m.drain();
  for (const { id } of all) {
    expect(await m.get(id)).not.toBeNull();
    await clock.advance("1m");
    expect((await m.sweep()).deleted).toBe(1);
    expect(await m.get(id)).toBeNull();
  }
});

test("a keepFor of 0 deletes on success, but not on death", async () => {
  const m = world().mill({ jobs: [echo, doomed], queues: { default: { keepFor: 0 } } });
  const [good, bad] = [await m.enqueue(echo, 1), await m.enqueue(doomed)];
  expect(await m.drain()).toMatchObject({ succeeded: 1, dead: 1 });
  expect([await m.get(good.id), (await m.get(bad.id)).state]).toEqual([null, "dead"]);
});

test("a sweep keeps to its slices, shares them between queues and says what is left", async () => {
  const { mill, clock } = world();
  const m = mill({ jobs: [echo] });
  await m.enqueueMany(echo, range(100), (n) => ({ queue: n % 2 ? "a" : "b" }));
  await m.runUntilIdle();
  await clock.advance("1d");
  expect(await m.sweep({ sliceSize: 10, maxSlices: 4 })).toEqual({
    recovered: 0,
    deleted: 40,
    more: true,
  });
  expect(await m.stats()).toMatchObject([{ succeeded: 30 }, { succeeded: 30 }]);
  expect(await m.sweep({ sliceSize: 10 })).toEqual({ recovered: 0, deleted: 60, more: false });
});

test("a sweep recovers abandoned jobs and wakes consumers, even if another queue fails", async () => {
  const { intercepted, mill, abandon, clock } = world();
  const producer = mill();
  for (const queue of ["broken", "lost"]) await producer.enqueue(echo, 1, { queue });
  await producer.enqueue(echo, 1, { queue: "later", delay: "1m" });
  await abandon({ queue: "lost" });
  await clock.advance("30s");
  const woken = [];
  const m = intercepted(
    (_operation, request, proceed) => {
      if (request?.queue === "broken") throw new MillraceError("store_failed", "Broken.");
      return proceed();
    },
    { wake: (...call) => woken.push(call) },
  );
  await expect(m.sweep()).rejects.toThrow("Broken.");
  expect(woken).toEqual([
    ["later", 30_000],
    ["lost", 0],
  ]);
  expect(await m.stats("lost")).toMatchObject({ ready: 1, running: 0 });
});

test("idle queues take no slices from a busy one, which is swept until it is done", async () => {
  const { mill, clock } = world();
  const m = mill({ jobs: [echo] });
  for (const n of range(6)) await m.pause(`idle-${n}`);
  await m.enqueueMany(echo, range(100));
  await m.drain();
  await clock.advance("1d");
  expect((await m.sweep({ sliceSize: 2, maxSlices: 4 })).deleted).toBe(8);
  expect(await m.sweep({ sliceSize: 2 })).toEqual({ recovered: 0, deleted: 92, more: false });
});
