import { defineJob } from "millrace";
import { work } from "millrace/node";
import { expect } from "vitest";
import { range, world } from "./world.ts";

/** Among 200 idle queues, `work()` makes about one call a poll, and still starts every job on time. */
export async function worksAmongIdleQueues(open) {
  const w = world((clock) => ({ ...open(clock), listen: undefined }));
  const [start, started] = [w.clock.now(), {}];
  const job = defineJob({
    name: "job",
    run(label) {
      started[label] = w.clock.now() - start;
    },
  });
  const queues = Object.fromEntries(range(200).map((n) => [`q${n}`, {}]));
  const other = w.mill({ jobs: [job] });
  await other.enqueueMany(job, range(50), (n) => ({ queue: `q${n}`, delay: "1d" }));
  await other.enqueue(job, "lost", { queue: "q4" });
  await w.abandon({ queue: "q4", leaseFor: 12_300 });
  let calls = 0;
  const count = (_operation, _request, proceed) => ++calls && proceed();
  const mill = w.intercepted(count, { jobs: [job], queues });
  const stop = new AbortController();
  const working = work(mill, { signal: stop.signal, poll: "1s" });
  await w.clock.advance(10_100);
  expect(calls).toBeLessThan(20);
  await mill.enqueue(job, "own", { queue: "q1" });
  await other.enqueue(job, "other's", { queue: "q2" });
  await other.enqueue(job, "delayed", { queue: "q3", delay: 3456 });
  await other.schedules.upsert({ name: "s", job, input: "slot", queue: "q150", every: "1m" });
  const slot = Number((await other.schedules.get("s")).nextRunAt) - start;
  await w.clock.advance(Math.max(slot - 10_100, 5000));
  stop.abort();
  await working;
  expect(started).toEqual({
    own: 10_100,
    "other's": 11_000,
    lost: 12_300,
    delayed: 13_556,
    slot: expect.any(Number),
  });
}
