import { createMillrace, defineJob, Snooze } from "millrace";
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { failure, range, world } from "../support/world.ts";

const noop = defineJob({ name: "noop", run() {} });

/** A job that takes 100 ms, and what was seen of it. */
function watched({ sleep, clock }) {
  const seen = { now: 0, most: 0, starts: [] };
  const job = defineJob({
    name: "watched",
    async run(input) {
      seen.starts.push({ at: clock.now(), input });
      seen.most = Math.max(seen.most, ++seen.now);
      await sleep(100);
      seen.now--;
    },
  });
  return { job, seen };
}

test.each([{ perKey: 5 }, { limit: 5 }])(
  "with %o, 10 consumers never run more than 5 of 200 jobs, and refill slots at once",
  { tags: "slow" },
  async (limits) => {
    const w = world();
    const { job, seen } = watched(w);
    const mills = range(10).map(() =>
      w.mill({ jobs: [job], queues: { default: { ...limits, concurrency: 2 } } }),
    );
    await mills[0].enqueueMany(job, range(200), { key: "one" });
    const start = w.clock.now();
    await Promise.all([...mills.map((mill) => mill.drain()), w.clock.advance("20s")]);
    expect([seen.most, seen.starts.length]).toEqual([5, 200]);
    // Forty rounds of five, with not a moment between them.
    expect(seen.starts.at(-1).at - start).toBe(3900);
  },
);

test("perKey 1 keeps each key's order through failures and snoozes, while other keys go on", async () => {
  const ran = [];
  const snoozed = new Set();
  const job = defineJob({
    name: "job",
    retry: { base: "1m", jitter: 0 },
    run(n, { key, attempt, id }) {
      ran.push(`${key}${n}`);
      if (key === "a" && n === 0 && attempt < 3) throw new Error("Not yet.");
      if (key === "a" && n === 1 && !snoozed.has(id) && snoozed.add(id)) throw new Snooze("1h");
    },
  });
  const mill = world().mill({ jobs: [job], queues: { default: { perKey: 1 } } });
  for (const key of "ab") await mill.enqueueMany(job, range(3), { key });
  await mill.runUntilIdle();
  expect(ran.join(" ")).toBe("a0 b0 b1 b2");
  await mill.runUntilIdle({ fastForward: true });
  expect(ran.slice(4).join(" ")).toBe("a0 a0 a1 a1 a2");
});

test("a key with a huge backlog does not starve a later one, even when it could fill every slot", async () => {
  const w = world();
  const { job, seen } = watched(w);
  const mill = w.mill({ jobs: [job], queues: { default: { perKey: 10, concurrency: 4 } } });
  await mill.enqueueMany(job, Array(2000).fill("big"), { key: "big" });
  await mill.enqueueMany(job, Array(2).fill("small"), { key: "small" });
  await Promise.all([mill.drain("default", { maxJobs: 4 }), w.clock.advance(100)]);
  expect(seen.starts.map(({ input }) => input)).toEqual(["big", "big", "small", "small"]);
});

test("at 1 per 2 s, starts stay 2 s apart however a job was made", async () => {
  const w = world();
  const starts = [];
  const job = defineJob({
    name: "job",
    topics: ["news"],
    retry: { base: 1 },
    run(input, { attempt }) {
      starts.push(w.clock.now());
      if (input === "flaky" && attempt === 1) throw new Error("Once.");
    },
  });
  const options = { jobs: [job], queues: { default: { rate: { limit: 1, per: "2s" } } } };
  const mills = range(3).map(() => w.mill(options));
  const [mill] = mills;
  await mill.enqueueMany(job, range(10));
  await mill.enqueue(job, "flaky", { delay: "3s" });
  await mill.enqueueMany(job, range(5), (n) => ({ key: `member ${n}` }));
  await mill.publish("news");
  await mill.schedules.upsert({ name: "yearly", job, cron: "@yearly" });
  await mill.schedules.runNow("yearly");
  await mill.schedules.remove("yearly");
  for (const _ of range(19)) {
    await Promise.all(mills.map((each) => each.drain()));
    await w.clock.advance(1999);
    await mill.drain();
    await w.clock.advance(1);
  }
  expect(starts.map((at) => at - starts[0])).toEqual(range(19).map((n) => n * 2000));
});

test("a throttled drain ends, and says when its next slot is", async () => {
  const queues = { default: { ratePerKey: { limit: 3, per: "1m" } } };
  const mill = world().mill({ jobs: [noop], queues });
  await mill.enqueueMany(noop, range(10), { key: "k" });
  const report = await mill.drain();
  expect(report).toMatchObject({ succeeded: 3, nextDueIn: 60_000 });
  expect(report.storeCalls).toBeLessThanOrEqual(3);
});

test("under a rate, a consumer claims only what it can start", async () => {
  const w = world();
  const { job } = watched(w);
  let mostClaimed = 0;
  const mill = w.intercepted(
    async (operation, _, proceed) => {
      const reply = await proceed();
      if (operation === "claim") mostClaimed = Math.max(mostClaimed, reply.jobs.length);
      return reply;
    },
    { jobs: [job], queues: { default: { concurrency: 2, rate: { limit: 99, per: "1s" } } } },
  );
  await mill.enqueueMany(job, range(12));
  await Promise.all([mill.drain(), w.clock.advance("1s")]);
  expect(mostClaimed).toBe(2);
});

test("limits set at run time reach every consumer, and a reset restores the code's", async () => {
  const w = world();
  const { job, seen } = watched(w);
  const woken = [];
  const mill = w.mill({ jobs: [job], queues: { default: { limit: 2, perKey: 9 } } });
  const admin = w.mill({ wake: (queue) => void woken.push(queue) });
  const mostAtOnce = async () => {
    seen.most = 0;
    await mill.enqueueMany(job, range(8));
    await Promise.all([mill.drain(), w.clock.advance("1s")]);
    return seen.most;
  };
  expect(await mostAtOnce()).toBe(2);
  await admin.setLimits("default", { limit: 6, perKey: null });
  expect([await mostAtOnce(), woken]).toEqual([6, ["default"]]);
  expect((await admin.stats("default")).limits).toEqual({ limit: 6 });
  await admin.resetLimits("default");
  expect(await mostAtOnce()).toBe(2);
  expect((await admin.stats("default")).limits).toEqual({ limit: 2, perKey: 9 });
});

test("a limit that shards would break is refused, and limits for each key are exact", async () => {
  const w = world();
  const store = emptyDatabase()(w.clock);
  for (const limits of [{ limit: 5 }, { rate: { limit: 1, per: "1s" } }]) {
    const queues = { default: { shards: 2, ...limits } };
    expect(() => createMillrace({ store, queues })).toThrow(/cannot be exact .* one shard/);
  }
  await store.close();
  const { job, seen } = watched(w);
  const mill = w.mill({ jobs: [job], queues: { default: { shards: 3, perKey: 1 } } });
  expect((await failure(mill.setLimits("default", { limit: 1 }))).code).toBe("invalid_option");
  await mill.enqueueMany(job, range(6), { key: "k" });
  await Promise.all([mill.drain(), w.clock.advance("1s")]);
  expect([seen.most, seen.starts.map(({ input }) => input)]).toEqual([1, range(6)]);
});

test.each([
  [{ limit: 0 }, "limit must be a whole number from 1"],
  [{ perKey: "1" }, "perKey must be a whole number"],
  [{ rate: 100 }, "rate must be an object"],
  [{ rate: { limit: 1 } }, "rate.per must be"],
  [{ ratePerKey: { max: 1, per: "1s" } }, 'no option "max"'],
])("%o is refused in code and at run time", async (limits, message) => {
  const w = world();
  expect(() => w.mill({ queues: { default: limits } })).toThrow(message);
  await expect(w.mill().setLimits("default", limits)).rejects.toThrow(message);
});
