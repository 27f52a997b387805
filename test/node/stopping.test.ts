import { defineJob } from "millrace";
import { work } from "millrace/node";
import { expect, test } from "vitest";
import { world } from "../support/world.ts";

/** A mill with a job that takes ten seconds, and another client to read it by. */
async function withJob() {
  const { mill, clock, sleep } = world();
  const job = defineJob({ name: "job", run: () => sleep(10_000) });
  const m = mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  return { m, clock, state: async () => (await mill().get(id)).state };
}

test.each([
  ["before", "30s", "succeeded"],
  ["after", "30s", "succeeded"],
  ["after", "5s", "ready"],
])("close() from a listener %s work's own keeps a grace of %s", async (order, grace, ending) => {
  const { m, clock, state } = await withJob();
  const stop = new AbortController();
  const closeOnStop = () => stop.signal.addEventListener("abort", () => m.close());
  if (order === "before") closeOnStop();
  const working = work(m, { signal: stop.signal, grace });
  if (order === "after") closeOnStop();
  await clock.advance("1s");
  stop.abort();
  await Promise.all([working, clock.advance("10s")]);
  expect(await state()).toBe(ending);
});

test("close() keeps the grace of a drain that is stopping", async () => {
  const { m, clock, state } = await withJob();
  const stop = new AbortController();
  const draining = m.drain("default", { signal: stop.signal, grace: "30s" });
  await clock.advance("1s");
  stop.abort();
  await Promise.all([m.close(), draining, clock.advance("10s")]);
  expect(await state()).toBe("succeeded");
});

test("with signals: false, work() adds no listener, and close() alone stops it at once", async () => {
  const { m, clock, state } = await withJob();
  const listeners = () => ["SIGINT", "SIGTERM"].map((name) => process.listenerCount(name));
  const before = listeners();
  const working = work(m, { signals: false });
  await clock.advance("1s");
  expect(listeners()).toEqual(before);
  await Promise.all([m.close(), working, clock.advance("1s")]);
  expect(await state()).toBe("ready");
  await expect(work(m, { signals: "no" })).rejects.toThrow("signals must be a boolean");
});
