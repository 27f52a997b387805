import { setImmediate as nextTurn } from "node:timers/promises";
import type { Place, Settings } from "../contenders/contender.ts";
import { openSender } from "../one-job/sender.ts";
import { CALLERS, callsPerSecond } from "../support/callers.ts";
import { Tally } from "../support/tally.ts";

/** Enqueues a second. */
export interface OneJobRates {
  alone: number;
  together: number;
}

interface Trial {
  contender: string;
  settings: Settings;
  place: Place;
  /** Milliseconds for each rate. */
  duration: number;
}

export default async function oneJob(trial: Trial): Promise<OneJobRates> {
  const { contender, settings, place, duration } = trial;
  const sender = await openSender(contender, place, settings);
  let sent = 0;
  const request = async (): Promise<void> => {
    // Separate requests never enqueue in the same task.
    await nextTurn();
    await sender.enqueue({ n: sent++ });
  };
  const rate = async (callers: number): Promise<number> => {
    // Untimed, to open connections and compile the hot code.
    await callsPerSecond(request, callers, duration / 2);
    return callsPerSecond(request, callers, duration);
  };
  const rates = { together: await rate(CALLERS), alone: await rate(1) };
  const tally = new Tally(sent);
  await sender.readBack(tally.note);
  tally.check();
  await sender.close();
  return rates;
}
