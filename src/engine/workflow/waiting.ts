// `ctx.sleep` and `ctx.waitFor`: steps that wait for a time or a signal.
import { type ReadLetter, URGENT } from "../journal/letters.ts";
import type { StepRecord } from "../journal/records.ts";
import type { Run, StepHandle } from "./run.ts";

/** `until` counts only the first time. After that, the saved one does. */
export function startSleep(run: Run, handle: StepHandle, until: number): void {
  if (!handle.saved()) void handle.write({ until });
  run.wait({ until: handle.saved()?.until, onEnd: () => void handle.write({ end: "succeeded" }) });
}

export function startWaitFor(
  run: Run,
  handle: StepHandle,
  signals: readonly string[],
  fields: Pick<StepRecord, "until" | "isChoice">,
): void {
  if (!handle.saved()) void handle.write(fields);
  const until = handle.saved()?.until;
  // A signal that came after the timeout is left for the next wait.
  const inTime = (): ReadLetter | undefined => {
    const letter = run.history.mailbox.nextSignal(signals);
    return letter && letter.at <= (until ?? Infinity) ? letter : undefined;
  };
  run.wait({
    until,
    mail: { cameAt: () => inTime()?.at, missing: () => URGENT },
    // The newer of two waits for one signal gets it, since the older has most likely lost a race.
    rank: run.turnsTaken,
    onEnd: () => void handle.write({ end: "succeeded", letter: inTime()?.name }),
  });
}
