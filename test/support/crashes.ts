import { createTestClock, createTestMill } from "millrace/testing";
import { never } from "./world.ts";

const runAll = (mill) => mill.runUntilIdle({ fastForward: true });

/**
 * Runs the jobs in a process that dies at its `fatal`th store call, which it names. It has a clock of its
 * own, so that nothing in it ever moves again.
 */
export async function runUntilCrash(open, w, jobs, fatal, when, run = runAll) {
  const clock = createTestClock(w.clock.now());
  const [real, death, sent] = [open(clock), Promise.withResolvers(), []];
  let calls = 0;
  const call = (operation, request) => {
    if (operation !== "stats" && operation !== "queues") calls++;
    const isFatal = calls === fatal;
    if (calls < fatal || (isFatal && when === "after")) sent.push(real[operation](request));
    if (calls < fatal) return sent.at(-1);
    if (isFatal) calls++;
    death.resolve(operation);
    return never();
  };
  const get = (_, name) =>
    typeof real[name] === "function" ? (request) => call(name, request) : real[name];
  const victim = createTestMill({ jobs, clock, store: () => new Proxy(real, { get }) });
  const finished = run(victim).then(() => undefined);
  const diedAt = await Promise.race([death.promise, finished]);
  await Promise.all(sent);
  await real.close();
  await w.clock.advance(clock.now() - w.clock.now());
  return diedAt;
}
