import { createDrainHandler, createMillrace, defineJob } from "millrace";
import { expect, test, vi } from "vitest";
import { hostedRequest } from "./hosted/index.ts";
import { range, recordingLogger } from "./world.ts";

const eventually = (check) => vi.waitFor(check, { timeout: 50_000, interval: 20 });

/** For drains in one request on Workers. `newStore` gives bindings, and a function from them to a store. */
export function testSharedConnections(newStore) {
  /** Each queue has `count` jobs, which hold a connection until `answer()`. */
  async function slowFetches(queues, { count = 4, timeout } = {}) {
    const { bindings, open } = newStore();
    const { env, invocation } = hostedRequest(bindings);
    const { promise: answered, resolve: answer } = Promise.withResolvers();
    const seen = { started: 0, running: 0, most: 0, renewals: 0 };
    const run = async () => {
      seen.started++;
      seen.most = Math.max(seen.most, ++seen.running);
      await invocation.call("outside", () => answered);
      seen.running--;
    };
    const jobs = Object.keys(queues).map((queue) =>
      defineJob({ name: queue, queue, timeout, run }),
    );
    const real = open(env);
    const counted = (operation) => async (request) => {
      const reply = await real[operation](request);
      if ((request.extensions ?? request.jobs).length > 0) seen.renewals++;
      return reply;
    };
    const store = { ...real, claim: counted("claim"), extend: counted("extend") };
    const log = recordingLogger();
    const mill = createMillrace({ store, jobs, queues, log });
    for (const job of jobs) await mill.enqueueMany(job, range(count));
    const warnings = () => log.lines.filter(({ message }) => /six connections/.test(message));
    return { mill, seen, answer, warnings };
  }

  const queuesOf = (names, settings) => Object.fromEntries(names.map((name) => [name, settings]));
  const request = (mill, drain) =>
    createDrainHandler({ mill, token: "t".repeat(32), drain })(
      new Request("https://worker/", { headers: { Authorization: `Bearer ${"t".repeat(32)}` } }),
    ).then((reply) => reply.json());
  const succeeded = async (mill) => (await mill.stats()).map((stats) => stats.succeeded);

  test.each([
    ["a drain handler's queues", ["a", "b", "c"], {}, (mill) => request(mill, { budget: "1m" })],
    ["drains side by side", ["a", "b"], {}, (m) => Promise.all([m.drain("a"), m.drain("b")])],
    ["a queue's shards", ["a"], { shards: 3 }, (mill) => mill.drain("a")],
  ])("%s leave the store a connection", async (_, names, settings, drain) => {
    const queues = queuesOf(names, { ...settings, lease: "3s" });
    const { mill, seen, answer, warnings } = await slowFetches(queues, { count: 9 });
    const draining = drain(mill);
    await eventually(() => expect([seen.running, seen.renewals > 0]).toEqual([5, true]));
    answer();
    await draining;
    expect([seen.most, await succeeded(mill), warnings()]).toEqual([5, names.map(() => 9), []]);
  });

  test("with more busy queues than slots, each still runs a job, though its budget is spent", async () => {
    const names = range(8).map((n) => `many${n}`);
    const { mill, seen, answer } = await slowFetches(queuesOf(names, {}), { count: 1 });
    const draining = Promise.all(names.map((queue) => mill.drain(queue, { budget: 1 })));
    await eventually(() => expect(seen.running).toBe(5));
    answer();
    await draining;
    expect([seen.most, await succeeded(mill)]).toEqual([5, names.map(() => 1)]);
  });

  test("a job that takes all six itself loses its lease, is told why, and ends with a longer one", {
    tags: "slow",
  }, async () => {
    const { bindings, open } = newStore();
    const { env, invocation } = hostedRequest(bindings);
    const [log, sweeper] = [recordingLogger(), createMillrace({ store: open(bindings) })];
    // It answers only once a sweep, in another invocation, has had its chance at the usual lease.
    const outlastLease = () => scheduler.wait(1100).then(() => sweeper.sweep());
    const job = defineJob({
      name: "wide",
      run() {
        const answered = outlastLease();
        return Promise.all(range(6).map(() => invocation.call("outside", () => answered)));
      },
    });
    const queues = { default: { lease: "1s" } };
    const mill = createMillrace({ store: open(env), jobs: [job], queues, log });
    const { id } = await mill.enqueue(job);
    await mill.drain("default", { maxJobs: 6 });
    expect((await mill.get(id)).state).toBe("succeeded");
    // An overloaded machine may freeze the test too, and that is then given as the cause.
    expect(JSON.stringify(log.lines)).toMatch(/held all six connections|host frozen/);
  });

  test("a concurrency that was chosen is kept, and warned about once", async () => {
    const queues = { greedy: { concurrency: 8 } };
    const { mill, seen, answer, warnings } = await slowFetches(queues, { count: 8 });
    const draining = mill.drain("greedy");
    await eventually(() => expect(seen.running).toBe(8));
    answer();
    await draining;
    await mill.drain("greedy");
    expect(warnings()).toMatchObject([{ level: "warn", queue: "greedy" }]);
  });

  test.each([
    [{ p: { concurrency: 3 }, q: { concurrency: 3 } }, undefined, ["p", "q"]],
    [{ r: { concurrency: 3 }, s: {} }, undefined, []],
    [{ t: { concurrency: 50 } }, "20s", []],
    [{ u: { concurrency: 50, lease: "8m" } }, undefined, []],
  ])("only settings that cannot be safe are warned about: %j", async (queues, timeout, unsafe) => {
    const { mill, answer, warnings } = await slowFetches(queues, { count: 1, timeout });
    answer();
    await Promise.all(Object.keys(queues).map((queue) => mill.drain(queue)));
    expect(warnings().map(({ queue }) => queue)).toEqual(unsafe);
  });
}
