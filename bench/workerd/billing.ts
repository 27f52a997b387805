import { durableStore, MillraceStore } from "../../adapters/sqlite/drivers/durable-object/index.ts";
import { RECEIPT_LIFE } from "../../src/store/receipts.ts";
import { createTestClock } from "../../src/testing/clock.ts";
import { defineWorker } from "../../workers/index.ts";
import { type Cost, type Growth, type Rig, runGrowth } from "../support/growth.ts";
import { inputsFor, Tally } from "../support/tally.ts";
import { type Env, job, newQueue, until, watcher } from "./shared.ts";

/** For each job. Cloudflare also bills time awake, and cron's ticks, which this leaves out. */
export interface Bill {
  storeRows: number;
  /** Each alarm that is set is a row too. */
  alarmRows: number;
  rowsRead: number;
  storeCalls: number;
  /** Wake-ups and alarms. */
  consumerCalls: number;
}

const meter = {
  cursors: [] as SqlStorageCursor<never>[],
  alarms: 0,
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

const store = (env: Env) => durableStore(env.METERED_STORE);
const worker = defineWorker({ store, jobs: [job], binding: "METERED_CONSUMER" });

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
    const setAlarm = ctx.storage.setAlarm.bind(ctx.storage);
    ctx.storage.setAlarm = (time) => {
      meter.alarms++;
      return setAlarm(time);
    };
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
}

/** From enqueue to deletion, through the real consumer. */
export async function bill(env: Env, { jobs, together, keepFor }: Life): Promise<Bill> {
  const [queue, mill] = [newQueue(), worker.client(env)];
  const run = async (count: number, keep: number): Promise<void> => {
    const tally = new Tally(count);
    watcher.onRun = tally.note;
    await mill.enqueueMany(job, inputsFor(count), { queue, keepFor: keep });
    await until(() => tally.isDone && meter.busy === 0, 10);
    tally.check();
  };
  // Creating the tables is not a job's cost.
  await run(1, 0);
  Object.assign(meter, { cursors: [], alarms: 0, storeCalls: 0, consumerCalls: 0 });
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
    alarmRows: meter.alarms / jobs,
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
