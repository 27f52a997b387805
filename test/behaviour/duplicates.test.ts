import { defineJob, isMillraceError } from "millrace";
import { expect, test } from "vitest";
import { failure, range, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });
const unique = (onConflict, key = "k") => ({ unique: { key, onConflict } });

test("keep answers with the live job, and the key is free once that has finished", async () => {
  const mill = world().mill({ jobs: [echo] });
  const { id } = await mill.enqueue(echo, 1, unique());
  expect(await mill.enqueue(echo, 2, unique("keep"))).toEqual({ id, created: false });
  await mill.drain();
  expect(await mill.result(id)).toBe(1);
  expect((await mill.enqueue(echo, 3, unique())).created).toBe(true);
});

test("one bulk call applies each policy to its own duplicates", async () => {
  const mill = world().mill({ jobs: [echo] });
  const byParity = (policy) => (n) => unique(policy, `${policy} ${n % 2}`);
  const kept = await mill.enqueueMany(echo, range(4), byParity("keep"));
  const replaced = await mill.enqueueMany(echo, range(4), byParity("replace"));
  const error = await failure(mill.enqueueMany(echo, range(4), byParity("reject")));
  expect(isMillraceError(error, "duplicate_job")).toBe(true);
  expect(error.id).toBe(error.enqueued[0].id);
  await mill.drain();
  const results = [];
  for (const answers of [kept, replaced, error.enqueued]) {
    expect(answers.map(({ created }) => created)).toEqual([true, true, false, false]);
    results.push(await Promise.all(answers.map(({ id }) => mill.result(id))));
  }
  expect(results).toEqual([
    [0, 1, 0, 1],
    [2, 3, 2, 3],
    [0, 1, 0, 1],
  ]);
});

test("reject fails only its own call among those that share a trip", async () => {
  const mill = world().mill({ jobs: [echo] });
  const calls = [unique("reject"), unique("reject"), {}].map((each) => mill.enqueue(echo, 1, each));
  const [first, second, third] = await Promise.allSettled(calls);
  expect([first.value.created, third.value.created]).toEqual([true, true]);
  expect(second.reason).toMatchObject({ code: "duplicate_job", id: first.value.id });
});

test.each(["fails", "loses its lease"])(
  "A runs and %s: B is folded into it, C runs, and a dead A yields to a newer holder",
  async (ending) => {
    const w = world();
    const job = defineJob({
      name: "job",
      retry: { attempts: 1 },
      async run(input) {
        if (input !== "A") return input;
        await w.sleep(100);
        throw new Error("A failed.");
      },
    });
    const mill = w.mill({ jobs: [job] });
    const a = await mill.enqueue(job, "A", unique());
    const draining = ending === "fails" ? mill.drain() : await w.abandon();
    await w.clock.advance(50);
    expect(await mill.enqueue(job, "B", unique())).toEqual({ id: a.id, created: false });
    const c = await mill.enqueue(job, "C");
    await Promise.all([draining, w.clock.advance("1m")]);
    await Promise.all([mill.drain(), w.clock.advance("1s")]);
    expect([(await mill.get(a.id)).state, await mill.result(c.id)]).toEqual(["dead", "C"]);

    const d = await mill.enqueue(job, "D", unique());
    expect([d.created, await mill.retry(a.id)]).toEqual([true, false]);
    await mill.drain();
    expect([await mill.result(d.id), await mill.retry(a.id)]).toEqual(["D", true]);
  },
);

test("a job replaced while it runs finishes that run, and then runs the last input", async () => {
  const w = world();
  const [runs, failures] = [[], []];
  const job = defineJob({
    name: "job",
    retry: { attempts: 1 },
    async run(input) {
      runs.push(`start ${input}`);
      await w.sleep(100);
      runs.push(`end ${input}`);
      if (input === 1) throw new Error("Stale.");
      return input;
    },
  });
  const mill = w.mill({ jobs: [job], hooks: { onFailure: (each) => failures.push(each) } });
  const { id } = await mill.enqueue(job, 1, unique("replace"));
  const draining = mill.drain();
  await w.clock.advance(50);
  for (const input of [2, 3]) await w.mill().enqueue("job", input, unique("replace"));
  await w.clock.advance("1s");
  expect(await draining).toMatchObject({ replaced: 1, succeeded: 1, dead: 0, lost: 0 });
  expect([runs.join(), await mill.result(id), failures]).toEqual([
    "start 1,end 1,start 3,end 3",
    3,
    [],
  ]);
});

test.each(["keep", "replace"])(
  "with %s, 4 producers enqueue 100 times each over 10 keys while 10 consumers drain",
  { tags: "slow" },
  async (onConflict) => {
    const w = world();
    const [running, last] = [new Set(), new Map()];
    let overlaps = 0;
    const job = defineJob({
      name: "job",
      async run({ key, n }) {
        if (running.has(key)) overlaps++;
        running.add(key);
        await mills[0].stats("default");
        running.delete(key);
        last.set(key, n);
      },
    });
    const mills = range(10).map(() =>
      w.mill({ jobs: [job], queues: { default: { concurrency: 2 } } }),
    );
    await mills[0].migrate();
    const answers = [];
    const producers = range(4).map(async () => {
      const producer = w.mill();
      for (const n of range(100)) {
        const key = `${n % 10}`;
        answers.push(await producer.enqueue("job", { key, n }, unique(onConflict, key)));
        if (n % 5 === 0) drains.push(mills[answers.length % 10].drain());
      }
    });
    const drains = [];
    await Promise.all(producers);
    await Promise.all(drains);
    await mills[0].runUntilIdle();

    const { jobs } = await mills[0].list({ limit: 1000 });
    const created = answers.filter((answer) => answer.created).map(({ id }) => id);
    expect(jobs.map(({ id }) => id).sort()).toEqual(created.sort());
    expect(new Set(answers.map(({ id }) => id))).toEqual(new Set(created));
    expect([overlaps, jobs.every(({ state }) => state === "succeeded")]).toEqual([0, true]);
    // Every producer ends on the same inputs, so whichever came last left these.
    if (onConflict === "replace")
      expect([...last.values()].sort()).toEqual(range(10).map((n) => 90 + n));
  },
  180_000,
);

test("debounce runs the last input once things are quiet, or at the longest wait", async () => {
  const w = world();
  const ran = [];
  const start = w.clock.now();
  const job = defineJob({ name: "job", run: (n) => void ran.push([n, w.clock.now() - start]) });
  const mill = w.mill({ jobs: [job] });
  const created = [];
  for (const n of range(7)) {
    const debounce = { key: "doc", wait: "2s", maxWait: "5s" };
    created.push((await mill.enqueue(job, n, { debounce })).created);
    await w.clock.advance("1s");
    await mill.runUntilIdle();
  }
  await mill.runUntilIdle({ fastForward: true });
  expect(ran).toEqual([
    [4, 5000],
    [6, 8000],
  ]);
  expect(created).toEqual([true, false, false, false, false, true, false]);
});

test.each([
  [{ unique: "k" }, "must be an object"],
  [{ unique: {} }, "unique.key must be text"],
  [unique("ignore"), "one of keep, replace, reject"],
  [{ ...unique(), idempotencyKey: "i" }, "idempotencyKey or unique, not both"],
  [{ debounce: { key: "k" } }, "debounce.wait must be"],
  [{ debounce: { key: "k", wait: "2s", maxWait: "1s" } }, "debounce.maxWait must be"],
  [{ debounce: { key: "k", wait: 1 }, delay: 1 }, "delay or debounce, not both"],
  [{ key: "" }, "key must be text"],
  [{ expiresIn: 5, expiresAt: new Date() }, "not both"],
  [{ expiresIn: Date.UTC(2030) }, "a length of time"],
])("%o is refused", async (options, message) => {
  await expect(world().mill().enqueue("echo", 1, options)).rejects.toThrow(message);
});
