import { checkQueueName } from "../../core/job/names.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { wallTime } from "../../core/support/clock.ts";
import { Drain, type DrainDeps } from "./drain.ts";
import { type DrainOptions, type HostSettings, resolveDrainOptions } from "./options.ts";
import { type DrainReport, mergeReports } from "./report.ts";

/** Drains every shard of a queue, side by side, each with these options. */
export async function drainQueue(
  deps: DrainDeps,
  queue: string,
  options: DrainOptions,
  host?: HostSettings,
): Promise<DrainReport> {
  checkQueueName(queue);
  if (deps.declaredSchedules.specs) await deps.declaredSchedules.syncIfDue(options?.maxStoreCalls);
  if (deps.declaredSubscriptions.all.length > 0)
    await deps.declaredSubscriptions.declareIfDue(options?.maxStoreCalls);
  const drain = (shard: string): Promise<DrainReport> =>
    new Drain(deps, shard, options, host).run();
  if (deps.router.shardsOf(queue).length === 1) return drain(queue);
  resolveDrainOptions(options);

  const running = new Set<string>();
  let hasNewJobs = false;
  // A handler may enqueue to a shard whose drain has already ended.
  const onWake = (shard: string): void => {
    hasNewJobs ||= queueOfShard(shard) === queue && !running.has(shard);
  };
  // From the store and not the options, since a producer may have been given more shards than we were.
  for (const shard of [queue, ...(await deps.client.storedShards(queue))]) running.add(shard);
  deps.waker.listeners.add(onWake);
  const drains = [...running].map(async (shard) => {
    const report = await drain(shard).finally(() => running.delete(shard));
    return { report, endedAt: deps.clock.now() };
  });
  await Promise.allSettled(drains);
  deps.waker.listeners.delete(onWake);
  const now = deps.clock.now();
  const report = mergeReports(
    (await Promise.all(drains)).map(({ report, endedAt }) => ({
      ...report,
      nextDueIn: report.nextDueIn && Math.max(0, report.nextDueIn - (now - endedAt)),
    })),
  );
  return hasNewJobs
    ? { ...report, nextDueAt: new Date(wallTime(deps.clock)), nextDueIn: 0 }
    : report;
}
