// What is expected of a program on every kind of store.
import { expect } from "vitest";

/** Expects a program to read all that `fill` stored, finish it, and in the end sweep it away. */
export async function expectFinished(program) {
  const all = async () => (await program.list()).jobs;
  const byLabel = async (field: string) =>
    Object.fromEntries(
      (await all()).filter(({ meta }) => meta.label).map((job) => [job.meta.label, job[field]]),
    );

  const ids = await byLabel("id");
  expect(await byLabel("state")).toEqual({
    scheduled: "scheduled",
    retrying: "scheduled",
    ready: "ready",
    running: "running",
    sleeping: "waiting",
    flow: "waiting",
    succeeded: "succeeded",
    dead: "dead",
    cancelled: "cancelled",
  });
  expect((await program.get(ids.dead)).error.message).toBe("Broken");
  expect(await program.stats()).toMatchObject([
    { queue: "default", scheduled: 2, waiting: 2, limits: { perKey: 1 } },
    { queue: "paused", paused: true, ready: 1 },
  ]);
  expect((await program.enqueue("echo", 0, { idempotencyKey: "once" })).id).toBe(ids.succeeded);
  expect((await program.enqueue("echo", 0, { unique: { key: "only" } })).id).toBe(ids.scheduled);

  await program.enqueue("echo", "fresh", { meta: { label: "added" } });
  await program.resume("paused");
  for (const id of [ids.dead, ids.cancelled]) await program.retry(id);
  await program.runUntilIdle({ fastForward: true });
  expect(await byLabel("result")).toEqual({
    scheduled: "later",
    retrying: 2,
    ready: "x".repeat(20_000),
    running: "abandoned",
    sleeping: ["saved", "early", "from a child"],
    flow: [1, 2],
    succeeded: "é\u0000\ud800",
    dead: "mended",
    cancelled: "again",
    added: "fresh",
  });
  expect(await program.stepsRun(), "saved steps that ran again").toEqual([]);
  expect((await all()).find(({ meta }) => meta.schedule)).toMatchObject({
    result: "tick",
    meta: { slot: "2027-01-01T08:00:00.000Z" },
  });

  await program.schedules.remove("daily");
  await program.clock.advance("31d");
  await program.sweep();
  expect(await all()).toEqual([]);
}

/** One test runs every case. */
export const CONFORMANCE_LIMIT = { timeout: 300_000 };

export async function expectConformance(program) {
  const { passed, failures } = await program.conformance();
  expect(failures).toEqual([]);
  expect(passed).toBeGreaterThan(0);
}
