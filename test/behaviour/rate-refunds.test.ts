import { defineJob } from "millrace";
import { describe, expect, test } from "vitest";
import { world } from "../support/world.ts";

describe.each(["rate", "ratePerKey"])("%s is spent only by jobs that start", (kind) => {
  const queues = { default: { [kind]: { limit: 12, per: "1h" }, concurrency: 3 } };
  const options = { key: "k" };

  test("and not by those that a consumer does not know", async () => {
    const m = world().mill({ jobs: [defineJob({ name: "known", run() {} })], queues });
    await m.enqueueMany("unknown", Array(12).fill(0), options);
    await m.enqueueMany("known", Array(20).fill(0), options);
    expect(await m.drain()).toMatchObject({ deferred: 12, succeeded: 12 });
  });

  test("and not by those that were claimed for a batch's room and handed back", async () => {
    const { mill, clock, sleep } = world();
    const batch = defineJob({ name: "batch", batch: { size: 100 }, runBatch() {} });
    const slow = defineJob({ name: "slow", run: () => sleep(5000) });
    const m = mill({ jobs: [batch, slow], queues });
    await m.enqueueMany(batch, Array(3).fill(0), options);
    await m.enqueueMany(slow, Array(20).fill(0), options);
    const [report] = await Promise.all([m.drain(), clock.advance("1m")]);
    expect(report.handedBack).toBeGreaterThan(0);
    expect(report.succeeded).toBe(12);
  });

  test("but also by those that start and are cut short", async () => {
    const { mill, clock, sleep } = world();
    const m = mill({ jobs: [defineJob({ name: "job", run: (ms) => ms && sleep(ms) })], queues });
    await m.enqueueMany("job", Array(3).fill(5000), options);
    const stop = new AbortController();
    const stopped = m.drain("default", { signal: stop.signal });
    await clock.advance(10);
    stop.abort();
    await Promise.all([stopped, clock.advance("10s")]);
    await m.enqueueMany("job", Array(20).fill(0), { ...options, priority: -1 });
    expect(await m.drain()).toMatchObject({ succeeded: 9 });
  });
});
