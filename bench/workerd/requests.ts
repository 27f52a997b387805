// One job for each request. A loop does what the request's handler would, so HTTP's cost hides nothing.
import { newJobId } from "../../src/core/job/id.ts";
import { systemClock, within } from "../../src/core/support/clock.ts";
import type { Input } from "../contenders/contender.ts";
import { Tally } from "../support/tally.ts";
import { type Env, isSettled, job, newQueue, TIME_LIMIT, until, watcher } from "./shared.ts";
import { timed, worker } from "./speed.ts";

export interface Load {
  jobs: number;
  /** Each makes its next request once its last is answered. */
  callers: number;
}

async function send({ jobs, callers }: Load, serve: (input: Input) => unknown): Promise<void> {
  let next = 0;
  const caller = async (): Promise<void> => {
    while (next < jobs) await serve({ n: next++ });
  };
  await Promise.all(Array.from({ length: callers }, caller));
}

/** Jobs a second, from the first request until the last handler has run. */
export async function ourRequests(env: Env, load: Load): Promise<number> {
  const [queue, tally, mill] = [newQueue(), new Tally(load.jobs), worker.client(env)];
  const serve = (input: Input): unknown => worker.client(env).enqueue(job, input, { queue });
  // Untimed, as for the bare insert: creating the objects and their tables.
  watcher.onRun = () => {};
  await serve({ n: 0 });
  await until(() => isSettled(mill, queue));
  watcher.onRun = tally.note;
  const time = await timed(async () => {
    await send(load, serve);
    await within(systemClock, TIME_LIMIT, tally.done(), () => tally.check());
  });
  await until(() => isSettled(mill, queue));
  tally.check();
  return (load.jobs * 1000) / time;
}

export async function bareRequests(env: Env, load: Load): Promise<number> {
  const name = newQueue();
  const serve = (input: Input): unknown =>
    env.BARE.getByName(name).insertOne(newJobId("default"), JSON.stringify(input));
  await env.BARE.getByName(name).create();
  return (load.jobs * 1000) / (await timed(() => send(load, serve)));
}
