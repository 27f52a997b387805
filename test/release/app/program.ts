// A user's program, bundled against one package or another, that does what a test asks of it.
import * as millrace from "millrace";
import { createTestClock, createTestMill, storeConformance } from "millrace/testing";
import { fill } from "../../formats/fill.ts";
import { jobsFor, WRITTEN_AT } from "../../formats/jobs.ts";

/** The workflow steps that have run here. */
const stepsRun = [];

export const jobs = jobsFor(stepsRun);

/** Returns what answers a call: of a test mill's method, or of one of those added here. */
export function createProgram(open) {
  const clock = createTestClock(WRITTEN_AT);
  const store = open(clock);
  const mill = createTestMill({ store: () => store, clock, jobs, log: console });
  const target = {
    ...mill,
    fill: async () => void (await fill(store, clock)),
    stepsRun: () => stepsRun,
    store,
    ...callingBack(store, clock),
    conformance: () => runConformance(open),
  };
  return async ({ path, args, now }) => {
    await clock.advance(now - clock.now());
    return { ...(await callMethod(target, path, args)), now: clock.now() };
  };
}

/** A workflow that makes a callback URL if its package can, and then waits for that signal. */
function callingBack(store, clock) {
  let url = "";
  const asking = millrace.defineJob({
    name: "asking",
    queue: "asking",
    async run(_input, ctx) {
      await ctx.emit?.("asking");
      if (ctx.callbackUrl) url = await ctx.callbackUrl("answer");
      return ctx.waitFor("answer");
    },
  });
  const { createCallbackHandler } = { ...millrace };
  const options = createCallbackHandler && { publicUrl: "http://app" };
  const mill = createTestMill({ store: () => store, clock, jobs: [asking], ...options });
  return {
    async drainAsking() {
      await mill.drain("asking");
      return url;
    },
    async postTo(url, body) {
      const handle = createCallbackHandler({ mill });
      return (await handle(new Request(url, { method: "POST", body }))).status;
    },
  };
}

export async function callMethod(target, path, args) {
  try {
    const owner = path.slice(0, -1).reduce((object, key) => object[key], target);
    return { value: await owner[path.at(-1)](...args) };
  } catch (error) {
    return { error: error.stack };
  }
}

async function runConformance(open) {
  const report = { passed: 0, failures: [] };
  for (const { name, run } of storeConformance(open)) {
    await run().then(
      () => report.passed++,
      (error) => report.failures.push(`${name}: ${error.message}`),
    );
  }
  return report;
}
