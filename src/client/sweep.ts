import { checkInteger, checkOptions } from "../support/check.ts";
import { type Duration, parseDuration, SECOND } from "../support/duration.ts";
import type { Connection } from "./connection.ts";

export interface SweepOptions {
  /** No extra slice starts after this long. Default `"10s"`. */
  budget?: Duration;
  /** Slices in all. Each queue gets one even if that is more. Default 40. */
  maxSlices?: number;
  /** The most jobs of one kind that a slice touches. Default 1,000. */
  sliceSize?: number;
}

export interface SweepReport {
  /** Jobs made ready again because their lease had run out. */
  recovered: number;
  /** Finished jobs deleted because their time was up. */
  deleted: number;
  /** Whether the sweep stopped with work left for the next one. */
  more: boolean;
}

export function resolveSweepOptions(options: SweepOptions): Record<keyof SweepOptions, number> {
  checkOptions(options, ["budget", "maxSlices", "sliceSize"], "sweep()");
  return {
    budget: parseDuration(options.budget ?? 10 * SECOND, "budget"),
    maxSlices: checkInteger(options.maxSlices ?? 40, "maxSlices", 1),
    sliceSize: checkInteger(options.sliceSize ?? 1000, "sliceSize", 1, 10_000),
  };
}

export async function sweep(connection: Connection, options: SweepOptions): Promise<SweepReport> {
  return (await sweepAndList(connection, options)).report;
}

/** Also gives the queues that it found. */
export async function sweepAndList(
  connection: Connection,
  options: SweepOptions,
): Promise<{ report: SweepReport; queues: string[] }> {
  const { budget, maxSlices, sliceSize } = resolveSweepOptions(options);
  const queues = await connection.call((store) => store.queues());
  const deadline = connection.clock.now() + budget;
  const report: SweepReport = { recovered: 0, deleted: 0, more: false };
  const unfinished: string[] = [];
  const faults: unknown[] = [];

  const slice = async (queue: string, { wake }: { wake: boolean }): Promise<void> => {
    try {
      const reply = await connection.call((store) => store.sweep({ queue, limit: sliceSize }));
      report.recovered += reply.recovered;
      report.deleted += reply.deleted;
      if (reply.more) unfinished.push(queue);
      if (wake && reply.nextDueAt !== null) {
        await connection.wake(queue, Math.max(0, reply.nextDueAt - reply.now));
      }
    } catch (error) {
      // One queue's fault must not cost the others their safety net.
      faults.push(error);
    }
  };

  for (const queue of queues) await slice(queue, { wake: true });
  for (let slices = queues.length; slices < maxSlices; slices++) {
    if (unfinished.length === 0 || connection.clock.now() >= deadline) break;
    await slice(unfinished.shift() as string, { wake: false });
  }
  if (faults.length > 0) throw faults[0];
  return { report: { ...report, more: unfinished.length > 0 }, queues };
}
