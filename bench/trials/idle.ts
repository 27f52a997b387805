import { setTimeout as sleep } from "node:timers/promises";
import type { Place } from "../contenders/contender.ts";
import { openSender } from "../one-job/sender.ts";
import { Tally } from "../support/tally.ts";

/** Milliseconds in which a consumer stores its last outcome and goes back to sleep. */
const REST = 20;

interface Trial {
  contender: string;
  place: Place;
  samples: number;
}

/** Milliseconds from each call of enqueue to the start of its handler. */
export default async function idle({ contender, place, samples }: Trial): Promise<number[]> {
  const sender = await openSender(contender, place, {});
  if (!sender.work) throw new Error(`${contender} has no consumer.`);
  const untimed = Math.ceil(samples / 2);
  const tally = new Tally(untimed + samples);
  let onStart: (at: number) => void;
  const stop = await sender.work((input) => {
    onStart(performance.now());
    tally.note(input);
  });
  const waits: number[] = [];
  for (let n = 0; n < untimed + samples; n++) {
    await sleep(REST);
    const started = new Promise<number>((resolve) => {
      onStart = resolve;
    });
    const sentAt = performance.now();
    await sender.enqueue({ n });
    waits.push((await started) - sentAt);
  }
  await stop();
  tally.check();
  await sender.close();
  return waits.slice(untimed);
}
