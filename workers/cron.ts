import { MillraceError, messageOf } from "../src/core/errors.ts";
import { show } from "../src/core/support/check.ts";
import { digestOf } from "../src/core/support/digest.ts";
import { MINUTE } from "../src/core/support/duration.ts";
import { type SweepOptions, sweep, sweepAndList } from "../src/engine/sweep/sweep.ts";
import type { Runtime } from "../src/mill.ts";
import type { Store } from "../src/store/store.ts";
import type { ConsumerBindings, SweepRecord } from "./consumer-bindings.ts";

// Neon suspends after five idle minutes, so this keeps it awake for about a sixth of the time.
const WHEN_STORE_SLEEPS = 30 * MINUTE;

/** How long cron leaves the store alone between sweeps. */
export function sweepInterval(chosen: number | undefined, store: Store): number {
  return chosen ?? (store.sleepsWhenIdle ? WHEN_STORE_SLEEPS : 0);
}

interface Tick {
  runtime: Runtime;
  consumers: ConsumerBindings;
  at: number;
  interval: number;
  sweep: SweepOptions;
  /** Kept between the ticks of one isolate. */
  memory: { readFallbackAt: number };
}

/**
 * One cron tick: a sweep if one is due. Otherwise it only restores lost alarms, which needs no
 * store call, and forwards what is in the fallback.
 */
export async function runTick(tick: Tick): Promise<void> {
  const { consumers, at, interval } = tick;
  const runtime = sparingFallback(tick);
  if (interval === 0) return void (await sweep(runtime, tick.sweep));
  // If the record cannot be read, sweeping too often is the safe mistake.
  const last = await consumers.sweepKeeper((stub) => stub.lastSweep()).catch(() => undefined);
  const declared = await digestOfDeclared(runtime);
  // By period and not by time elapsed, so that a tick a second early does not put a sweep off.
  if (last?.declared === declared && Math.floor(last.at / interval) === Math.floor(at / interval)) {
    await runtime.forwarder?.forward({ maxStoreCalls: tick.sweep.maxStoreCalls });
    return rearmAll(tick, last);
  }
  const { report, queues } = await sweepAndList(runtime, tick.sweep);
  if (!report.more)
    await consumers.sweepKeeper((stub) => stub.recordSweep({ at, queues, declared }));
}

/** A fallback that sleeps when idle is read rarely. That is only for a lost wake-up. */
function sparingFallback({ runtime, at, memory }: Tick): Runtime {
  if (!runtime.forwarder?.client.store.sleepsWhenIdle) return runtime;
  if (at - memory.readFallbackAt < WHEN_STORE_SLEEPS) return { ...runtime, forwarder: undefined };
  memory.readFallbackAt = at;
  return runtime;
}

async function digestOfDeclared({
  queues,
  declaredSchedules,
  declaredSubscriptions,
}: Runtime): Promise<string> {
  const limits = Array.from(queues.declared.values(), ({ queue, limits }) => [queue, limits]);
  return digestOf(
    JSON.stringify([limits, ...(declaredSchedules.specs ?? []), ...declaredSubscriptions.all]),
  );
}

async function rearmAll({ runtime, consumers }: Tick, last: SweepRecord): Promise<void> {
  const configured = runtime.queues.names.flatMap((queue) => runtime.router.shardsOf(queue));
  for (const queue of new Set([...configured, ...last.queues])) {
    await consumers
      .named(queue, (stub) => stub.rearm())
      .catch((cause: unknown) => {
        const message = `Could not check the consumer of queue ${show(queue)}. ${messageOf(cause)}`;
        runtime.reportError(new MillraceError("wake_failed", message, { cause }), queue);
      });
  }
}
