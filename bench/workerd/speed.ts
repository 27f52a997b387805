import { durableStore } from "../../adapters/sqlite/drivers/durable-object/index.ts";
import { systemClock, within } from "../../src/core/support/clock.ts";
import { createProducer } from "../../src/index.ts";
import { defineWorker } from "../../workers/index.ts";
import { bareJobs, bareLoop } from "../contenders/bare.ts";
import { inChunks } from "../contenders/contender.ts";
import { inputsFor, Tally } from "../support/tally.ts";
import type { Bare } from "./bare.ts";
import { type Env, isSettled, job, newQueue, TIME_LIMIT, until, watcher } from "./shared.ts";

export const worker = defineWorker({
  store: (env: Env) => durableStore(env.MILLRACE_STORE),
  jobs: [job],
});

export interface Rates {
  enqueue: number;
  drain: number;
}

export async function timed(action: () => Promise<unknown>): Promise<number> {
  const from = performance.now();
  await action();
  return performance.now() - from;
}

async function newBare(env: Env): Promise<DurableObjectStub<Bare>> {
  const stub = env.BARE.getByName(crypto.randomUUID());
  await stub.create();
  return stub;
}

/** The jobs are all stored before the consumer is woken, and it then runs them by its own alarms. */
export async function ourRates(env: Env, jobs: number): Promise<Rates> {
  const [queue, inputs, tally] = [newQueue(), inputsFor(jobs), new Tally(jobs)];
  const producer = createProducer({ store: durableStore(env.MILLRACE_STORE) });
  const mill = worker.client(env);
  // Untimed, as for the bare loop: creating the objects and their tables.
  watcher.onRun = () => {};
  await mill.enqueue(job, { n: 0 }, { queue });
  await until(() => isSettled(mill, queue), REST);
  watcher.onRun = tally.note;
  const enqueue = await timed(() => producer.enqueueMany(job, inputs, { queue }));
  const drain = await timed(async () => {
    await mill.wake(queue);
    await within(systemClock, TIME_LIMIT, tally.done(), () => tally.check());
    await until(() => isSettled(mill, queue));
  });
  tally.check();
  return { enqueue: (jobs * 1000) / enqueue, drain: (jobs * 1000) / drain };
}

export async function bareRates(env: Env, jobs: number): Promise<Rates> {
  const [bare, inputs, tally] = [await newBare(env), inputsFor(jobs), new Tally(jobs)];
  const enqueue = await timed(() =>
    inChunks(inputs, { parallel: 1 }, (chunk) => bare.insert(bareJobs(chunk))),
  );
  const drain = await timed(() =>
    bareLoop(
      async (done, ...leases) => JSON.parse(await bare.trip(JSON.stringify(done), ...leases)),
      tally.note,
    ),
  );
  tally.check();
  return { enqueue: (jobs * 1000) / enqueue, drain: (jobs * 1000) / drain };
}

export type Latencies = Record<"ours" | "call" | "alarm", number[]>;

const WARM_UP = 20;
// Long enough for an ack and the end of its alarm, so that each job finds the queue idle.
const REST = 25;

export async function latencies(env: Env, samples: number): Promise<Latencies> {
  const [queue, store, sleeper] = [newQueue(), await newBare(env), await newBare(env)];
  const found: Latencies = { ours: [], call: [], alarm: [] };
  for (let n = 0; n < WARM_UP + samples; n++) {
    const from = performance.now();
    watcher.onRun = () => found.ours.push(performance.now() - from);
    await worker.client(env).enqueue(job, { n }, { queue });
    await until(() => found.ours.length > n, REST);
    await scheduler.wait(REST);
    found.call.push(await timed(() => store.insert(bareJobs([{ n }]))));
    found.alarm.push(await sleeper.timeAlarm());
    await scheduler.wait(REST);
  }
  for (const times of Object.values(found)) times.splice(0, WARM_UP);
  return found;
}
