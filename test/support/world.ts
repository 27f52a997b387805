import { createMillrace } from "millrace";
import { createTestClock, createTestMill } from "millrace/testing";
import { onTestFinished } from "vitest";
import { emptyDatabase } from "#store";

export function recordingLogger(lines = []) {
  const at = (level) => (message, fields) => lines.push({ level, message, ...fields });
  return { lines, debug: at("debug"), info: at("info"), warn: at("warn"), error: at("error") };
}

/** One empty database and one clock, on whichever store is under test. */
export function world(openStore = emptyDatabase()) {
  const clock = createTestClock();
  const log = recordingLogger();
  const closing = (mill) => {
    onTestFinished(async () => {
      await Promise.all([mill.close(), clock.advance("1m")]);
    });
    return mill;
  };
  return {
    clock,
    logs: log.lines,
    sleep: (ms) => new Promise((resolve) => clock.setTimer(ms, resolve)),

    /** A client with its own connection. */
    mill: (options = {}) => closing(createTestMill({ log, ...options, clock, store: openStore })),

    /** A client whose store calls all go through `intercept(operation, request, proceed)`. */
    intercepted(intercept, options = {}) {
      const real = clock.track(openStore(clock));
      const store = new Proxy(real, {
        get: (_, operation) =>
          operation === "close" || typeof real[operation] !== "function"
            ? real[operation]
            : async (request) => intercept(operation, request, () => real[operation](request)),
      });
      return closing(createMillrace({ log, ...options, clock, store }));
    },

    /** Claims jobs and never settles them, as a consumer that died would. */
    async abandon({ queue = "default", limit = 1000, leaseFor = 30_000 } = {}) {
      const store = openStore(clock);
      const empty = { acks: [], retries: [], extensions: [] };
      const lease = crypto.randomUUID();
      const reply = await store.claim({ queue, lease, leaseFor, limit, maxBytes: 1e6, ...empty });
      await store.close();
      return reply.jobs;
    },
  };
}

export const never = () => new Promise(() => {});
export const range = (length) => Array.from({ length }, (_, index) => index);

export function aborted(signal) {
  return new Promise((resolve) => signal.addEventListener("abort", () => resolve(signal.reason)));
}

export function failure(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`Expected a rejection, but got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}
