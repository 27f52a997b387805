import { createMillrace, defineJob } from "millrace";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { emptyDatabase } from "#store";
import { aborted, recordingLogger, world } from "../support/world.ts";

const HOUR = 3_600_000;

/** A mill whose wall clock can be stepped, with or without the store's. */
function steppable({ movesStore }, options) {
  const { clock, sleep } = world();
  let lead = 0;
  const wallTime = () => clock.now() + lead;
  const stepped = { ...clock, wallTime };
  const store = clock.track(emptyDatabase()(movesStore ? stepped : clock));
  const log = recordingLogger();
  const mill = createMillrace({ ...options, store, log, clock: stepped });
  onTestFinished(() => Promise.all([mill.close(), clock.advance("1m")]));
  const step = (by) => {
    lead += by;
  };
  return { mill, clock, sleep, wallTime, step };
}

describe.each([
  { by: HOUR, movesStore: false },
  { by: -HOUR, movesStore: false },
  { by: HOUR, movesStore: true },
  { by: -HOUR, movesStore: true },
])("a wall clock stepped by $by ms, where moving the store's too is $movesStore", (kind) => {
  test("costs no lease, even when the next call is a claim", async () => {
    const run = vi.fn(() => sleep(100_000));
    const long = defineJob({ name: "long", run });
    const quick = defineJob({ name: "quick", run() {} });
    const { mill, clock, sleep, step } = steppable(kind, { jobs: [long, quick] });
    await mill.enqueue(long, null);
    const draining = mill.drain();
    await clock.advance("1s");
    step(kind.by);
    await mill.enqueue(quick, null);
    await clock.advance("100s");
    expect(await draining).toMatchObject({ succeeded: 2, lost: 0 });
    expect(run).toHaveBeenCalledTimes(1);
  });

  test("leaves a timeout as long as it was, and dates the error by the wall", async () => {
    const reasons = [];
    const run = async (_, { signal }) => reasons.push((await aborted(signal)).code);
    const stuck = defineJob({ name: "stuck", timeout: "1m", retry: { attempts: 1 }, run });
    const { mill, clock, step, wallTime } = steppable(kind, { jobs: [stuck] });
    const { id } = await mill.enqueue(stuck, null);
    const draining = mill.drain();
    await clock.advance("1s");
    step(kind.by);
    await clock.advance("58s");
    expect(reasons).toEqual([]);
    await clock.advance("1s");
    expect(reasons).toEqual(["timeout"]);
    await draining;
    expect((await mill.get(id)).errors[0].at.getTime()).toBe(wallTime());
  });

  test("leaves a sleep that begins after it as long as was asked", async () => {
    const flow = defineJob({
      name: "flow",
      async run(_, ctx) {
        await ctx.step("work", () => sleep(20_000));
        await ctx.sleep("rest", "10m");
      },
    });
    const { mill, clock, sleep, step } = steppable(kind, { jobs: [flow] });
    await mill.enqueue(flow, null);
    const draining = mill.drain();
    await clock.advance("1s");
    step(kind.by);
    await clock.advance("19s");
    expect((await draining).nextDueIn).toBe(600_000);
  });
});

test("a sleep that begins as the machine resumes counts from then", async () => {
  let suspend = () => {
    suspend = () => {};
    step(HOUR);
  };
  const flow = defineJob({
    name: "flow",
    async run(_, ctx) {
      suspend();
      await ctx.sleep("rest", "10m");
    },
  });
  const { mill, step } = steppable({ movesStore: true }, { jobs: [flow] });
  await mill.enqueue(flow, null);
  expect((await mill.drain()).nextDueIn).toBe(600_000);
});
