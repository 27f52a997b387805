import { createTestClock, createTestMill } from "millrace/testing";
import { never } from "./world.ts";

const runAll = (mill) => mill.runUntilIdle({ fastForward: true });

/**
 * Runs the jobs in a process that dies at the first store call which is not in `tried`, adds that call
 * and names its operation. Calls are counted by operation, since the number of claims varies with timing
 * and would make one count skip calls. The process has a clock of its own, so that nothing in it ever
 * moves again.
 */
export async function runUntilCrash(open, w, jobs, tried, when, run = runAll) {
  const clock = createTestClock(w.clock.now());
  const [real, death, sent, counts] = [open(clock), Promise.withResolvers(), [], {}];
  let isDead = false;
  const call = (operation, request) => {
    if (isDead) return never();
    counts[operation] = (counts[operation] ?? 0) + 1;
    const point = `${operation} ${counts[operation]}`;
    isDead = operation !== "stats" && operation !== "queues" && !tried.has(point);
    if (!isDead || when === "after") sent.push(real[operation](request));
    if (!isDead) return sent.at(-1);
    tried.add(point);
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
