import { newToken } from "../../core/job/id.ts";
import { MINUTE } from "../../core/support/duration.ts";
import {
  CONSUMER_KEPT,
  HISTORY_KEPT,
  SIGHTING_LAG,
  SWEEP_LAG,
  type Tally,
} from "../../store/metrics.ts";
import type { Leased } from "../../store/queue.ts";
import { expectEqual, expectFields } from "./expect.ts";
import { ackOf, type Cases, KEEP, LEASE, retryOf, type Subject } from "./subject.ts";

const ERROR = '{"message":"No."}';

async function expectTotals(s: Subject, expected: Tally): Promise<void> {
  const counted = Object.entries((await s.metrics())?.totals ?? {}).filter(([, sum]) => sum !== 0);
  expectEqual(Object.fromEntries(counted), expected, "the totals");
}

async function consumersOf(s: Subject): Promise<string[]> {
  return ((await s.metrics())?.consumers ?? []).map(({ name }) => name).sort();
}

export const metrics: Cases = {
  async "a queue that was never used has none, even after a claim and a sweep"(s) {
    await s.claim({ consumer: "a" });
    await s.sweep();
    expectEqual(await s.metrics(), undefined, "the metrics");
  },

  async "only jobs that are stored count as enqueued"(s) {
    const jobs = Array.from({ length: 150 }, () => s.job());
    for (const _ of [1, 2]) {
      await s.enqueue(jobs);
      await s.add({ idempotencyKey: "once", delay: 5 });
      await s.add({ unique: { key: "one", replaces: true } });
    }
    await s.anotherQueue().add();
    await expectTotals(s, { enqueued: 152 });
    expectFields((await s.metrics())?.counts, { ready: 151, scheduled: 1, dead: 0 }, "the counts");
  },

  async "each outcome counts once, however often it is sent, and outlives its job"(s) {
    await s.addMany(70);
    const { held } = await s.claim();
    const job = (index: number): Leased => held[index] as Leased;
    const acks = [
      ...held.slice(10).map((each) => ackOf(each)),
      ackOf(job(0), { keepFor: 0 }),
      ackOf(job(1), { state: "dead", keepFor: 0 }),
      ackOf(job(2), { state: "dead", error: ERROR }),
    ];
    const retries = [
      retryOf(job(3), { error: ERROR }),
      retryOf(job(4), { error: ERROR, delay: 5 }),
      retryOf(job(5)),
      retryOf(job(6), { delay: 5 }),
      retryOf(job(7), { wait: { until: null, mail: 1 } }),
    ];
    const token = newToken();
    for (const _ of [1, 2]) {
      await s.claim({ acks, retries, limit: 0 });
      await s.cancelAll([job(0).id, job(6).id, job(8).id], token);
    }
    await s.clock.advance(KEEP);
    expectEqual((await s.sweep()).deleted, 63, "jobs deleted");
    await expectTotals(s, { enqueued: 70, succeeded: 61, dead: 2, retried: 2, cancelled: 2 });
  },

  async "a refused write counts nothing, and a revived job counts again"(s) {
    const held = await s.running();
    const stale = { ...held, lease: "stale", timings: { runSum: 1 } };
    await s.ack(stale);
    await s.ack(stale, { keepFor: 0, state: "dead" });
    await s.retry(stale, { error: ERROR });
    await expectTotals(s, { enqueued: 1 });
    await s.ack(held, { state: "dead" });
    await s.revive(held.id);
    await s.ack((await s.claim()).held[0] as Leased);
    await expectTotals(s, { enqueued: 1, dead: 1, succeeded: 1 });
  },

  async "timings are summed by name, once, whatever kind of write brings them"(s) {
    await s.addMany(65);
    const { held } = await s.claim();
    const timings = { run5: 1, runSum: 2 ** 40 };
    const job = (index: number): Leased => ({ ...(held[index] as Leased), timings }) as Leased;
    const bulk = [...held.slice(5, -1), job(64)].map((each) => ackOf(each));
    for (const _ of [1, 2]) {
      await s.ack(job(0));
      await s.ack(job(1), { keepFor: 0 });
      await s.retry(job(2));
      await s.retry(job(3), { delay: 5, error: ERROR });
      await s.retry(job(4), { wait: { until: null, mail: 1 } });
      await s.store.ack({ queue: s.queue, acks: bulk });
    }
    await expectTotals(s, {
      enqueued: 65,
      succeeded: 62,
      retried: 1,
      run5: 6,
      runSum: 6 * 2 ** 40,
    });
  },

  async "history has the steps that were active, and a sweep deletes it after a day"(s) {
    const start = s.clock.now();
    const read = async (step: number, steps: number): Promise<unknown> =>
      (await s.metrics({ step, steps }))?.history.map(({ at, tally }) => [
        (at - start) / MINUTE,
        tally.enqueued,
      ]);
    for (const [jobs, pause] of [
      [1, MINUTE - 1],
      [2, 1],
      [4, 4 * MINUTE],
      [8, 0],
    ] as const) {
      await s.addMany(jobs);
      await s.clock.advance(pause);
    }
    expectEqual(
      await read(MINUTE, 6),
      [
        [0, 3],
        [1, 4],
        [5, 8],
      ],
      "six minutes",
    );
    expectEqual(
      await read(MINUTE, 5),
      [
        [1, 4],
        [5, 8],
      ],
      "five minutes",
    );
    expectEqual(
      await read(2 * MINUTE, 3),
      [
        [0, 7],
        [4, 8],
      ],
      "longer steps",
    );
    expectEqual((await s.metrics())?.history, [], "history that was not asked for");
    await s.clock.advance(HISTORY_KEPT - 4 * MINUTE);
    await s.sweep();
    expectEqual(
      await read(MINUTE, 5000),
      [
        [1, 4],
        [5, 8],
      ],
      "history after a sweep",
    );
    expectEqual(await read(MINUTE, 60), [], "the last hour");
    await expectTotals(s, { enqueued: 15 });
  },

  async "the oldest ready job is found under any key and priority"(s) {
    const start = s.clock.now();
    await s.add({ delay: KEEP });
    expectEqual((await s.metrics())?.oldestReadyAt, null, "with none ready");
    const lanes = [
      { key: "z", priority: 2 ** 31 - 1 },
      { key: "z" },
      { key: "a", runAt: 0 },
      { priority: 9 },
    ];
    const ids: string[] = [];
    for (const fields of [...lanes, { priority: -(2 ** 31) }, { priority: -(2 ** 31) }]) {
      ids.push(await s.add(fields));
      await s.clock.advance(1);
    }
    for (const [age, id] of ids.entries()) {
      expectEqual((await s.metrics())?.oldestReadyAt, start + age, "the oldest");
      await s.cancel(id);
    }
  },

  async "a job is ready from when it fell due or stopped waiting"(s) {
    const expectReadyAt = async (time: number): Promise<Leased> => {
      await s.clock.advance(7);
      await s.sweep();
      expectEqual((await s.metrics())?.oldestReadyAt, time, "the oldest");
      const { jobs, held } = await s.claim();
      expectEqual(jobs[0]?.readyAt, time, "readyAt");
      return held[0] as Leased;
    };
    await s.add({ delay: 5 });
    let held = await expectReadyAt(s.clock.now() + 5);
    await s.retry(held, { wait: { until: s.clock.now() + 5, mail: null } });
    held = await expectReadyAt(s.clock.now() + 5);
    await s.retry(held, { wait: { until: null, mail: 1 } });
    await s.clock.advance(100);
    await s.send(held.id, "letter");
    await expectReadyAt(s.clock.now());
  },

  async "overdue leases are counted until they are recovered"(s) {
    await s.addMany(4);
    const [extended, acked] = (await s.claim({ limit: 3 })).held as [Leased, Leased];
    await s.claim();
    await s.ack(acked);
    await s.extend(extended, 2 * LEASE);
    const overdue = [];
    for (const pause of [LEASE - 1, 1, LEASE]) {
      await s.clock.advance(pause);
      overdue.push((await s.metrics())?.overdueLeases);
    }
    await s.sweep();
    expectEqual([...overdue, (await s.metrics())?.overdueLeases], [0, 2, 3, 0], "overdue leases");
  },

  async "a consumer counts once it takes a job or extends a lease, until it falls silent"(s) {
    const start = s.clock.now();
    const odd = `b "'$.{} é`;
    await s.addMany(2);
    const { held } = await s.claim({ consumer: "a", limit: 1 });
    await s.claim({ consumer: odd, leaseFor: KEEP });
    await s.claim({ consumer: "idle" });
    expectEqual(await consumersOf(s), ["a", odd], "the consumers");
    await s.clock.advance(SIGHTING_LAG);
    const extend = { queue: s.queue, leaseFor: LEASE };
    await s.store.extend({ ...extend, consumer: "a", extensions: held });
    const stale = held.map(({ id }) => ({ id, lease: "stale" }));
    await s.store.extend({ ...extend, consumer: "stale", extensions: stale });
    await s.clock.advance(CONSUMER_KEPT - 1);
    expectEqual(await consumersOf(s), ["a", odd], "the consumers after an extension");
    await s.clock.advance(1);
    const consumers = [{ name: odd, seenAt: start }];
    expectFields(await s.metrics(), { consumers, lastClaimAt: start }, "the metrics");
  },

  async "they say when the queue was swept, and whether it is paused"(s) {
    await s.add();
    expectFields(
      await s.metrics(),
      { lastSweepAt: null, lastClaimAt: null, isPaused: false },
      "at first",
    );
    await s.configure({ isPaused: true });
    for (const _ of [1, 2]) {
      await s.sweep();
      const now = s.clock.now();
      expectFields(await s.metrics(), { lastSweepAt: now, now, isPaused: true }, "after a sweep");
      await s.clock.advance(SWEEP_LAG);
    }
  },
};
