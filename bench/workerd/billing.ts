import { durableStore, MillraceStore } from "../../adapters/sqlite/drivers/durable-object/index.ts";
import { defineJob } from "../../src/index.ts";
import { RECEIPT_LIFE } from "../../src/store/receipts.ts";
import { createTestClock } from "../../src/testing/clock.ts";
import { defineWorker } from "../../workers/index.ts";
import type { Input } from "../contenders/contender.ts";
import { type Cost, type Growth, type Rig, runGrowth } from "../support/growth.ts";
import { inputsFor, Tally } from "../support/tally.ts";
import { answer, delaysOf, type Streamed } from "../support/tokens.ts";
import { type Env, job, newQueue, until, watcher } from "./shared.ts";

/** For each job. Cloudflare also bills time awake, and cron's ticks, which this leaves out. */
export interface Bill {
  storeRows: number;
  /** Alarms that are set, and whatever else a consumer stores. */
  consumerRows: number;
  rowsRead: number;
  storeCalls: number;
  /** Wake-ups and alarms. */
  consumerCalls: number;
}

const meter = {
  cursors: [] as SqlStorageCursor<never>[],
  consumerRows: 0,
  storeCalls: 0,
  consumerCalls: 0,
  busy: 0,
};

export class MeteredStore extends MillraceStore {
  constructor(ctx: DurableObjectState, env: unknown) {
    super(ctx, env);
    const { sql } = ctx.storage;
    const exec = sql.exec.bind(sql);
    sql.exec = (...args) => meter.cursors[meter.cursors.push(exec(...args)) - 1] as never;
  }

  override perform(
    ...args: Parameters<MillraceStore["perform"]>
  ): ReturnType<MillraceStore["perform"]> {
    meter.storeCalls++;
    return super.perform(...args);
  }
}

const workflow = defineJob({
  name: "steps",
  async run({ steps, ...input }: Input & { steps: number }, ctx) {
    for (let step = 0; step < steps; step++) await ctx.step("step", () => step);
    watcher.onRun(input);
  },
});

const store = (env: Env) => durableStore(env.METERED_STORE);
const worker = defineWorker({ store, jobs: [job, workflow, answer], binding: "METERED_CONSUMER" });

type ConsumerClass = new (
  ctx: DurableObjectState,
  env: Env,
) => {
  wake(...call: unknown[]): Promise<unknown>;
  alarm(): Promise<void>;
};

export class MeteredConsumer extends (worker.Consumer as unknown as ConsumerClass) {
  constructor(ctx: DurableObjectState, env: Env) {
    super(ctx, env);
    for (const method of ["setAlarm", "put"] as const) {
      const write = ctx.storage[method].bind(ctx.storage) as (...args: unknown[]) => Promise<void>;
      ctx.storage[method] = (...args: unknown[]) => {
        meter.consumerRows++;
        return write(...args);
      };
    }
  }

  override wake(...call: unknown[]): Promise<unknown> {
    meter.consumerCalls++;
    return super.wake(...call);
  }

  override async alarm(): Promise<void> {
    meter.consumerCalls++;
    meter.busy++;
    await super.alarm().finally(() => meter.busy--);
  }
}

export interface Life {
  jobs: number;
  /** How many are enqueued at once. The queue is idle again before the next. */
  together: number;
  keepFor: number;
  /** Makes each a workflow of this many steps, one after another. */
  steps?: number;
}

/** From enqueue to deletion, through the real consumer. */
export async function bill(env: Env, { jobs, together, keepFor, steps }: Life): Promise<Bill> {
  const [queue, mill] = [newQueue(), worker.client(env)];
  const run = async (count: number, keep: number): Promise<void> => {
    const tally = new Tally(count);
    watcher.onRun = tally.note;
    const [inputs, options] = [inputsFor(count), { queue, keepFor: keep }];
    if (steps === undefined) await mill.enqueueMany(job, inputs, options);
    else
      await mill.enqueueMany(
        workflow,
        inputs.map((input) => ({ ...input, steps })),
        options,
      );
    await until(() => tally.isDone && meter.busy === 0, 10);
    tally.check();
  };
  // Creating the tables is not a job's cost.
  await run(1, 0);
  Object.assign(meter, { cursors: [], consumerRows: 0, storeCalls: 0, consumerCalls: 0 });
  for (let done = 0; done < jobs; done += together) await run(together, keepFor);

  const clock = createTestClock(Date.now() + Math.max(keepFor, RECEIPT_LIFE));
  const later = durableStore(env.METERED_STORE, { clock });
  let deleted = 0;
  for (let more = true; more; ) {
    const slice = await later.sweep({ queue, limit: 1000 });
    [deleted, more] = [deleted + slice.deleted, slice.more];
  }
  if (deleted !== (keepFor > 0 ? jobs : 0))
    throw new Error(`The sweep deleted ${deleted} of ${jobs} jobs.`);

  const total = (field: "rowsWritten" | "rowsRead"): number =>
    meter.cursors.reduce((sum, cursor) => sum + cursor[field], 0);
  return {
    storeRows: total("rowsWritten") / jobs,
    consumerRows: meter.consumerRows / jobs,
    rowsRead: total("rowsRead") / jobs,
    storeCalls: meter.storeCalls / jobs,
    consumerCalls: meter.consumerCalls / jobs,
  };
}

/** Runs a case on objects of its own. For the list, all queues share one, as they share a database on D1. */
export function growth(env: Env, growth: Growth): Promise<Cost> {
  const [prefix, isShared] = [newQueue(), growth.name === "list"];
  const namespace = {
    idFromName: (name: string) => env.METERED_STORE.idFromName(prefix + (isShared ? "" : name)),
    get: (id: DurableObjectId) => env.METERED_STORE.get(id),
  };
  meter.cursors = [];
  const rig: Rig = {
    open: (clock) => durableStore(namespace, { clock }),
    rowsRead: () => meter.cursors.reduce((sum, cursor) => sum + cursor.rowsRead, 0),
  };
  return runGrowth(rig, growth);
}

/** Through the real consumer, which pushes to the reader. */
export async function streamed(env: Env, tokens: number): Promise<Streamed> {
  const [queue, mill] = [newQueue(), worker.client(env)];
  // The queue's first job creates its tables.
  await mill.result((await mill.enqueue(answer, 0, { queue })).id);
  meter.cursors = [];
  const { id } = await mill.enqueue(answer, tokens, { queue });
  const delays = await delaysOf(mill, id, tokens);
  return { delays, rows: meter.cursors.reduce((sum, { rowsWritten }) => sum + rowsWritten, 0) };
}
