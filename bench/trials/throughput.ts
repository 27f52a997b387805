import { setTimeout as sleep } from "node:timers/promises";
import type { Entry, Open, Place, Settings } from "../contenders/contender.ts";
import { runSql } from "../support/sql.ts";
import { inputsFor, Tally } from "../support/tally.ts";

export interface Throughput {
  /** Jobs per second. */
  enqueue: number;
  drain: number;
  storeCalls: number | undefined;
}

interface Trial {
  contender: string;
  settings: Settings;
  place: Place;
  jobs: number;
}

export default async function throughput(trial: Trial): Promise<Throughput> {
  const { contender, settings, place, jobs } = trial;
  const { open }: { open: Open } = await import(`../contenders/${contender}.ts`);
  const entry = await open(place, settings);
  // Untimed, to open connections and compile the hot code.
  await enqueueAndDrain(entry, place, Math.ceil(jobs / 4));
  const rates = await enqueueAndDrain(entry, place, jobs);
  await entry.close();
  return rates;
}

async function enqueueAndDrain(entry: Entry, place: Place, jobs: number): Promise<Throughput> {
  const [inputs, tally] = [inputsFor(jobs), new Tally(jobs)];
  const perSecond = (from: number, to: number): number => (jobs * 1000) / (to - from);

  const enqueuedFrom = performance.now();
  await entry.enqueue(inputs);
  const enqueue = perSecond(enqueuedFrom, performance.now());
  // Some peers choose poor plans without statistics.
  if (place.url.startsWith("postgres")) await runSql(place.directUrl, "ANALYZE");

  const drainedFrom = performance.now();
  const stop = await entry.consume(tally.note);
  await tally.done();
  const drain = perSecond(drainedFrom, await settledAt(entry));
  await stop();
  tally.check();
  return { enqueue, drain, storeCalls: entry.storeCalls?.() };
}

/** When the question was put that found every ack stored, so that a slow question costs nothing. */
async function settledAt(entry: Entry): Promise<number> {
  for (;;) {
    const askedAt = performance.now();
    if (await entry.isSettled()) return askedAt;
    await sleep(2);
  }
}
