import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { aborted, range, world } from "../support/world.ts";

test("with a lease of 2 s, a handler of 10 s is renewed and runs once beside a second consumer", async () => {
  const { mill, clock, sleep } = world();
  let runs = 0;
  const job = defineJob({ name: "job", run: () => ++runs && sleep(10_000) });
  const options = { jobs: [job], queues: { default: { lease: "2s" } } };
  const [first, second] = [mill(options), mill(options)];
  const { id } = await first.enqueue(job);
  const drained = first.drain();
  for (const _ of range(20)) {
    await clock.advance(500);
    await Promise.all([second.drain(), second.sweep()]);
  }
  expect([(await drained).succeeded, runs]).toEqual([1, 1]);
  expect(await first.get(id)).toMatchObject({ attempt: 1, lostLeases: 0 });
});

test.each(["returns", "throws", "carries on"])(
  "a consumer that lost its lease and then %s leaves the new holder alone",
  async (ending) => {
    const { mill, intercepted, clock, sleep } = world();
    const reasons = [];
    const stale = defineJob({
      name: "job",
      async run(_input, ctx) {
        void aborted(ctx.signal).then((reason) => reasons.push(reason.code));
        await sleep(ending === "carries on" ? 60_000 : 3000);
        await ctx.progress("stale");
        if (ending === "throws") throw new Error("stale");
        return "stale";
      },
    });
    const fresh = defineJob({ name: "job", run: () => sleep(10_000).then(() => "fresh") });
    const queues = { default: { lease: "2s" } };
    let isCutOff = false;
    const a = intercepted(
      (_op, _request, go) => (isCutOff ? Promise.reject(new Error("cut off")) : go()),
      {
        jobs: [stale],
        queues,
      },
    );
    const b = mill({ jobs: [fresh], queues });
    const { id } = await a.enqueue(stale);
    const drainedA = a.drain();
    await clock.advance(0);
    isCutOff = true;
    await clock.advance("2s");
    const drainedB = b.drain();
    await clock.advance("3s");
    isCutOff = false;
    await clock.advance("3s");
    expect(await drainedA).toMatchObject({ lost: 1, succeeded: 0, retried: 0 });
    expect(reasons).toEqual(ending === "carries on" ? ["lease_lost"] : []);
    expect(await b.stats("default")).toMatchObject({ running: 1, ready: 0, scheduled: 0 });
    await clock.advance("5s");
    expect((await drainedB).succeeded).toBe(1);
    expect(await b.get(id)).toMatchObject({
      result: "fresh",
      attempt: 1,
      lostLeases: 1,
      errors: [],
      progress: undefined,
    });
  },
);

test("jobs whose lease ran out on their way to a frozen consumer are not started there", async () => {
  const { intercepted, mill, clock, sleep } = world();
  let runs = 0;
  const options = {
    jobs: [defineJob({ name: "job", run: () => ++runs })],
    queues: { default: { lease: "2s" } },
  };
  let calls = 0;
  const frozen = intercepted(async (_op, _request, proceed) => {
    const reply = await proceed();
    if (++calls === 1) await sleep(5000);
    return reply;
  }, options);
  const other = mill(options);
  await other.enqueue("job");
  const drained = frozen.drain();
  await clock.advance("3s");
  await other.drain();
  await clock.advance("3s");
  expect([(await drained).lost, runs]).toEqual([1, 1]);
});

test("a step with an undo is not begun if the lease ran out during the save before it", async () => {
  const { intercepted, mill, clock, sleep } = world();
  let runs = 0;
  const run = (_, ctx) => ctx.step("charge", () => ++runs, { undo() {} });
  const options = {
    jobs: [defineJob({ name: "job", run })],
    queues: { default: { lease: "2s" } },
  };
  const hasSaved = Promise.withResolvers();
  let thaw: Promise<unknown> | undefined;
  const frozen = intercepted(async (operation, _request, proceed) => {
    await thaw;
    const reply = await proceed();
    if (operation !== "save") return reply;
    thaw ??= sleep(5000);
    hasSaved.resolve();
    return thaw.then(() => reply);
  }, options);
  const other = mill(options);
  const { id } = await other.enqueue("job");
  const drained = frozen.drain();
  await hasSaved.promise;
  await clock.advance("3s");
  await other.drain();
  await clock.advance("3s");
  await drained;
  expect([await other.result(id), runs]).toEqual([1, 1]);
});

test("a lease shorter than a claim ends the drain with advice, instead of spinning", async () => {
  const { intercepted, clock, sleep, logs } = world();
  const options = {
    jobs: [defineJob({ name: "job", run() {} })],
    queues: { default: { lease: 50 } },
  };
  const m = intercepted(
    (op, _request, go) => (op === "claim" ? sleep(80).then(go) : go()),
    options,
  );
  await m.enqueue("job");
  const [report] = await Promise.all([m.drain(), clock.advance("2s")]);
  expect(report).toMatchObject({ succeeded: 0, nextDueIn: 0 });
  expect(logs).toMatchObject([{ message: expect.stringMatching(/lease of 50ms.*Lengthen/) }]);
});
