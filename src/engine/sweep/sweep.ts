// The periodic safety net: recovers expired leases, deletes old jobs, and wakes consumers.
import { checkInteger, checkOptions } from "../../core/support/check.ts";
import type { Clock } from "../../core/support/clock.ts";
import { type Duration, parseDuration, SECOND } from "../../core/support/duration.ts";
import { rotateRandomly } from "../../core/support/slices.ts";
import { flushOutbox, type OutboxDeps } from "../outbox/flush.ts";
import { type FiringDeps, fireSchedules } from "../schedule/firing.ts";
import type { DeclaredSubscriptions } from "../topics/declared.ts";
import { type ArchiveDeps, archive } from "./archive.ts";

export interface SweepOptions {
  /** No extra slice starts after this long. Default `"10s"`. */
  budget?: Duration;
  /** Slices in all. Each queue gets one even if that is more. Default 40. */
  maxSlices?: number;
  /** The most jobs of one kind that a slice touches. Default 1,000. */
  sliceSize?: number;
  /** No slice but the first starts after this many store calls, even for a queue that has had none. */
  maxStoreCalls?: number;
}

export interface SweepReport {
  /** Jobs made ready again because their lease had run out. */
  recovered: number;
  /** Finished jobs deleted because their time was up. */
  deleted: number;
  /** Whether the sweep stopped with work left for the next one. */
  more: boolean;
}

export interface SweepDeps extends ArchiveDeps, FiringDeps, OutboxDeps {
  clock: Clock;
  declaredSubscriptions: DeclaredSubscriptions;
}

export function resolveSweepOptions(options: SweepOptions): Record<keyof SweepOptions, number> {
  checkOptions(options, ["budget", "maxSlices", "sliceSize", "maxStoreCalls"], "sweep()");
  return {
    budget: parseDuration(options.budget ?? 10 * SECOND, "budget"),
    maxSlices: checkInteger(options.maxSlices ?? 40, "maxSlices", 1),
    sliceSize: checkInteger(options.sliceSize ?? 1000, "sliceSize", 1, 10_000),
    maxStoreCalls: checkInteger(options.maxStoreCalls ?? 2 ** 31 - 1, "maxStoreCalls", 1),
  };
}

export async function sweep(deps: SweepDeps, options: SweepOptions): Promise<SweepReport> {
  return (await sweepAndList(deps, options)).report;
}

/** Also gives the queues that it found. */
export async function sweepAndList(
  deps: SweepDeps,
  options: SweepOptions,
): Promise<{ report: SweepReport; queues: string[] }> {
  const { budget, maxSlices, sliceSize, maxStoreCalls } = resolveSweepOptions(options);
  const lastCall = deps.client.calls + maxStoreCalls;
  const faults: unknown[] = [];
  // Faults are thrown at the end, so that one queue's does not leave the others unswept.
  const note = (fault: unknown): void => void faults.push(fault);
  await deps.declaredSchedules.sync().catch(note);
  await deps.declaredSubscriptions.sync(maxStoreCalls).catch(note);
  const queues = await deps.client.call((store) => store.queues());
  const deadline = deps.clock.now() + budget;
  const report: SweepReport = { recovered: 0, deleted: 0, more: false };
  const unfinished: string[] = [];

  const slice = async (queue: string, { wake }: { wake: boolean }): Promise<void> => {
    const { recovered, deleted, more } = await sweepSlice(deps, queue, sliceSize, wake);
    report.recovered += recovered;
    report.deleted += deleted;
    if (more) unfinished.push(queue);
  };

  // A limit must be stored before its queue's first job, which a mill that declares none may claim.
  const all = [...new Set([...queues, ...deps.queues.limited])];
  // Start at a random queue, so that a sweep which is cut short does not always miss the same ones.
  const order = options.maxStoreCalls === undefined ? all : rotateRandomly(all);
  for (const [index, queue] of order.entries()) {
    if (index > 0 && deps.client.calls >= lastCall) unfinished.push(queue);
    else await slice(queue, { wake: true }).catch(note);
  }
  for (let slices = all.length; slices < maxSlices; slices++) {
    if (unfinished.length === 0 || deps.clock.now() >= deadline) break;
    if (deps.client.calls >= lastCall) break;
    await slice(unfinished.shift() as string, { wake: false }).catch(note);
  }
  if (faults.length > 0) throw faults[0];
  return { report: { ...report, more: unfinished.length > 0 }, queues };
}

async function sweepSlice(
  deps: SweepDeps,
  queue: string,
  limit: number,
  mustWake: boolean,
): Promise<SweepReport> {
  const { deletable, hasFailed } = await archive(deps, queue, limit);
  const request = { queue, limit, deletable, ...deps.queues.declaring(queue) };
  const reply = await deps.client.call((store) => store.sweep(request));
  const { now, nextDueAt, nextScheduleAt, hasOutbox } = reply;
  const dueIn = Math.min(nextDueAt ?? Infinity, nextScheduleAt ?? Infinity) - now;
  if (mustWake && dueIn < Infinity) await deps.waker.wake(queue, Math.max(0, dueIn));

  const isScheduleDue = nextScheduleAt !== null && nextScheduleAt <= now;
  const fired = isScheduleDue ? await fireSchedules(deps, queue, { isConsumer: false }) : 0;
  if (fired > 0) await deps.waker.wake(queue);
  const sent = hasOutbox ? (await flushOutbox(deps, queue)).messages : 0;
  // After a failed archive the same jobs would be offered again, and must wait for the next sweep.
  const more = (reply.more && !hasFailed) || fired + sent > 0;
  return { recovered: reply.recovered, deleted: reply.deleted, more };
}
