import { expect, onTestFinished } from "vitest";
import { pick } from "../explore.ts";
import { readiedIfDue, rowOf } from "./jobs.ts";
import { ReferenceQueue } from "./queue.ts";
import { expectNoOversleep, WRITES } from "./replies.ts";

const STATES = ["scheduled", "ready", "running", "waiting", "succeeded", "dead", "cancelled"];
const ALL = { limit: 10_000, maxBytes: 100_000_000 };
const MOST_SLICES = 500;

/** Two clients of a new database. Their clock moves only between calls. */
export function openClients(open) {
  const time = { now: 0 };
  const clock = { now: () => time.now, setTimer: () => () => {} };
  const stores = [open(clock), open(clock)];
  onTestFinished(() => Promise.all(stores.map((store) => store.close())));
  return { time, stores };
}

/** Makes each call on the real store and on the model, one at a time, and compares them. */
export class Shadow {
  /** The model of each queue. */
  queues = new Map();
  /** Every write so far, for repeating late. */
  writes = [];
  // Runs share a database, so each has real queues of its own.
  #prefix = `${crypto.randomUUID().slice(0, 13)}.`;
  #last = Promise.resolve();
  #unaudited = new Set();

  constructor({ time, stores }, clock, reach) {
    Object.assign(this, { time, stores, clock, reach });
  }

  queue(name) {
    if (!this.queues.has(name)) this.queues.set(name, new ReferenceQueue(this.reach));
    return this.queues.get(name);
  }

  /** Picks a sort of call first, or nearly all would be claims. */
  earlierWrite(sort, age) {
    const sorts = [...Map.groupBy(this.writes, ([operation]) => operation).values()];
    return pick(pick(sorts, sort) ?? [], age);
  }

  /** After one discrepancy, every later call rejects with it. */
  #inTurn(name, task) {
    this.#last = this.#last.then(() => {
      const model = this.queue(name);
      this.time.now = model.now = this.clock.now();
      return task(model, this.#prefix + name);
    });
    return this.#last;
  }

  call(operation, request, client = 0) {
    const store = this.stores[client];
    if (WRITES[operation]) this.writes.push([operation, request]);
    return this.#inTurn(request.queue, async (model, queue) => {
      const send = () => store[operation]({ ...request, queue });
      try {
        const reply = await (operation === "sweep" ? inSlices(send) : send());
        WRITES[operation]?.(model, request, reply);
        if (WRITES[operation]) this.#unaudited.add(request.queue);
        return reply;
      } catch (error) {
        error.message += `\nin ${operation} at ${model.now}: ${brief(request)}`;
        throw error;
      }
    });
  }

  /** Compares the rows and the counters with the model, if there has been a write since the last time. */
  audit(name) {
    return this.#inTurn(name, async (model, queue) => {
      if (!this.#unaudited.delete(name)) return;
      const { jobs } = await this.stores[0].list({ queue, ...ALL });
      const rows = (all) =>
        Object.fromEntries(all.map((job) => [job.id, rowOf(readiedIfDue(job, model.now))]));
      const stored = rows(jobs.map((job) => ({ ...job, errors: JSON.parse(job.errors ?? "[]") })));
      expectSame(stored, rows(model.all()), "no job is lost, made up or wrongly changed");

      const [stats] = await this.stores[0].stats({ queue });
      const count = (state) => jobs.filter((job) => job.state === state).length;
      const counters = STATES.map((state) => stats?.counts[state] ?? 0);
      expect(counters, `the counters of ${STATES} match the rows`).toEqual(STATES.map(count));
      expectNoOversleep(model, stats?.nextDueAt);
    });
  }

  /** Compares what accumulates, and so need not be read after every call. */
  auditRecords(name) {
    return this.#inTurn(name, async (model, queue) => {
      const [metrics] = await this.stores[0].metrics({ queue });
      for (const [counter, total] of Object.entries(model.totals))
        expect(metrics?.totals[counter] ?? 0, `the total ${counter}`).toBe(total);

      const request = { queue, delivered: [], ...ALL };
      WRITES.outbox(model, request, await this.stores[0].outbox(request));

      const ids = [...model.jobs.keys()].sort();
      if (ids.length === 0) return;
      const { entries } = await this.stores[0].journal({ queue, ids, ...ALL });
      const expected = ids.flatMap((job) => {
        const { journal } = model.jobs.get(job);
        return [...journal.keys()].sort().map((name) => ({ job, name, ...journal.get(name) }));
      });
      expectSame(entries, expected, "the journals");
    });
  }
}

/** Which jobs a slice touches is the store's choice, so only a whole sweep is compared. */
async function inSlices(send) {
  const sum = { recovered: 0, deleted: 0 };
  for (let slices = 0; slices < MOST_SLICES; slices++) {
    const reply = await send();
    sum.recovered += reply.recovered;
    sum.deleted += reply.deleted;
    if (!reply.more) return { ...reply, ...sum };
  }
  throw new Error(`A sweep still had more to do after ${MOST_SLICES} slices.`);
}

// toEqual is slow on hundreds of rows, and is needed only to show a difference.
function expectSame(actual, expected, what) {
  const texts = (all) => Object.values(all).map((each) => JSON.stringify(each));
  if (texts(actual).sort().join() !== texts(expected).sort().join())
    expect(actual, what).toEqual(expected);
}

function brief({ statements: _, ...request }) {
  return JSON.stringify(request)
    .replaceAll(/x{50,}/g, "x…")
    .slice(0, 2000);
}
