// Vitest fails the run on any unhandled rejection or uncaught exception.
import { defineJob, MillraceError, RetryAfterError, Snooze } from "millrace";
import { expect, test, vi } from "vitest";
import { aborted, never, range, world } from "../support/world.ts";

const refuse = () => {
  throw new Error("Do not look at me.");
};
const withGetters = (target, get, ...keys) =>
  Object.defineProperties(
    target,
    Object.fromEntries(keys.map((key) => [key, { get, enumerable: true }])),
  );
const endlessCauses = () => withGetters(new Error("again"), endlessCauses, "cause");
const endlessBases = () => new Proxy(() => {}, { getPrototypeOf: endlessBases });

const HOSTILE = {
  nothing: () => undefined,
  symbol: () => Symbol("thrown"),
  bare: () => Object.create(null),
  revoked() {
    const { proxy, revoke } = Proxy.revocable({}, {});
    revoke();
    return proxy;
  },
  traps: () => new Proxy(new Error("hidden"), new Proxy({}, { get: () => refuse })),
  getters: () => withGetters(new Error(), refuse, "stack", "name", "message", "code", "cause"),
  ourGetters: () => withGetters(new Snooze(1), refuse, "stack", "code", "delay"),
  noDelay: () => new MillraceError("snooze", "For how long?"),
  badDelay: () => Object.assign(new RetryAfterError(1), { delay: Number.NaN }),
  fickle() {
    let reads = 0;
    return withGetters({}, () => (reads++ % 2 ? null : "text"), "message");
  },
  cycle() {
    const error = new AggregateError([], "round");
    error.errors.push(error);
    return Object.assign(error, { cause: error });
  },
  endlessCauses,
  endlessBases: () => ({ constructor: endlessBases() }),
  oddList: () => ({ causes: Object.assign([1], { slice: () => 1 }) }),
  oddMembers: () => Object.assign(new AggregateError([]), { errors: null }),
  doubling: () => range(60).reduce((part) => ({ left: part, right: part }), {}),
  deep: () => range(20_000).reduce((cause) => ({ cause }), {}),
  huge: () => new Error("x".repeat(5_000_000)),
  // biome-ignore lint/suspicious/noThenProperty: it is meant to pass for a promise.
  thenable: () => ({ then: refuse }),
  rejected: () => Promise.reject(new Error("inside")),
};
const KINDS = Object.keys(HOSTILE);

function raise(kind) {
  throw HOSTILE[kind]();
}

const retry = { attempts: 2, base: 0 };
const PLACES = {
  "a handler": { run: raise },
  "a workflow with an undo": {
    async run(kind, ctx) {
      await ctx.step("first", () => {}, { undo: () => raise(kind) });
      raise(kind);
    },
  },
  "a step": { run: (kind, ctx) => ctx.step("only", () => raise(kind)) },
  "a batch handler": { batch: { size: 1 }, runBatch: ([{ input }]) => raise(input) },
  "a batch's outcomes": {
    batch: { size: 1 },
    runBatch: ([{ input }]) => withGetters([], () => raise(input), 0),
  },
  "a result's toJSON": { run: (kind) => ({ toJSON: () => raise(kind) }) },
  "a backoff function": {
    retry: { ...retry, backoff: (_, { message }) => raise(message) },
    run: (kind) => Promise.reject(new Error(kind)),
  },
  "an async backoff function": {
    retry: { ...retry, backoff: async (_, { message }) => raise(message) },
    run: (kind) => Promise.reject(new Error(kind)),
  },
};

async function expectAllToDie(definition, options = {}) {
  const job = defineJob({ name: "job", retry, ...definition });
  const mill = world().mill({ jobs: [job], ...options });
  const enqueued = await mill.enqueueMany(job, KINDS);
  await mill.runUntilIdle({ fastForward: true });
  for (const { id } of enqueued) {
    const { input, state, errors } = await mill.get(id);
    expect([input, state, typeof errors.at(-1).message]).toEqual([input, "dead", "string"]);
  }
}

test.each(Object.keys(PLACES))("whatever %s throws, only its job fails", (place) =>
  expectAllToDie(PLACES[place]),
);

test("whatever middleware, hooks and loggers throw, only the job fails", async () => {
  let count = 0;
  const next = () => raise(KINDS[count++ % KINDS.length]);
  const later = async () => next();
  await expectAllToDie(
    { run() {} },
    {
      middleware: [{ run: ({ input }) => raise(input) }],
      hooks: { onFailure: next, onError: later, onShutdown: later },
      log: { debug: next, info: next, warn: next, error: later },
    },
  );
  expect(count).toBeGreaterThan(4 * KINDS.length);
});

const LISTENING = {
  job: (listen) => ({ run: (_, { signal }) => listen(signal) }),
  step: (listen) => ({ run: (_, ctx) => ctx.step("only", ({ signal }) => listen(signal)) }),
  batch: (listen) => ({ batch: { size: 1 }, runBatch: (_, { signal }) => listen(signal) }),
};

test.each(Object.keys(LISTENING))("what a %s's abort listeners throw is logged", async (owner) => {
  const { mill, clock, logs } = world();
  const [removed, last] = [vi.fn(), vi.fn()];
  const listen = (signal) => {
    for (const kind of KINDS) {
      signal.addEventListener("abort", () => raise(kind));
      signal.addEventListener("abort", { handleEvent: async () => raise(kind) });
    }
    for (const listener of [removed, last, last]) signal.addEventListener("abort", listener);
    signal.removeEventListener("abort", removed);
    signal.onabort = refuse;
    return never();
  };
  const options = { name: "job", timeout: "1s", retry: { attempts: 1 } };
  const job = defineJob({ ...options, ...LISTENING[owner](listen) });
  const m = mill({ jobs: [job] });
  const { id } = await m.enqueue(job);
  await Promise.all([m.drain(), clock.advance("5s")]);
  expect((await m.get(id)).state).toBe("dead");
  expect([removed.mock.calls.length, last.mock.calls.length]).toEqual([0, 1]);
  const failures = logs.filter(({ message }) => message.includes("listener"));
  expect(failures.length).toBeGreaterThanOrEqual(2 * KINDS.length);
});

test.each(Object.keys(LISTENING))("a %s may reject long after its timeout", async (owner) => {
  const { mill, clock, sleep } = world();
  let count = 0;
  const late = async (signal) => {
    await aborted(signal);
    await sleep(10_000);
    raise(KINDS[count++]);
  };
  const options = { name: "job", timeout: "1s", retry: { attempts: 1 } };
  const job = defineJob({ ...options, ...LISTENING[owner](late) });
  const m = mill({ jobs: [job], queues: { default: { concurrency: KINDS.length } } });
  await m.enqueueMany(job, KINDS);
  const [report] = await Promise.all([m.drain(), clock.advance("20s")]);
  expect([report.dead, count]).toEqual([KINDS.length, KINDS.length]);
});
