// `ctx.sleep` and `ctx.waitFor`: steps that wait for a time or a signal.
import { type ReadLetter, URGENT } from "../../producer/journal/letters.ts";
import type { StepRecord } from "../../producer/journal/records.ts";
import type { Run, StepHandle } from "./run.ts";
import type { SignalChecks } from "./signal-checks.ts";

type WaitFields = Pick<StepRecord, "until" | "isChoice">;

/** Returns `false` if the wait is postponed: after a suspend, its `until` would count from before. */
function saveStart(run: Run, handle: StepHandle, fields: WaitFields): boolean {
  if (handle.saved()) return true;
  if (run.host.mayHaveLostLease() && run.postponesForLease()) return false;
  void handle.write(fields);
  return true;
}

/** `until` counts only the first time. After that, the saved one does. */
export function startSleep(run: Run, handle: StepHandle, until: number): void {
  if (!saveStart(run, handle, { until })) return;
  run.wait({
    until: handle.saved()?.until,
    isQuiet: () => handle.promise.isUnheard,
    onEnd: () => void handle.write({ end: "succeeded" }),
  });
}

export function startWaitFor(
  run: Run,
  handle: StepHandle,
  signals: readonly string[],
  fields: WaitFields,
  checks: SignalChecks | undefined,
): void {
  const { promise } = handle;
  if (!saveStart(run, handle, fields)) return;
  const until = handle.saved()?.until;
  const inTime = (): ReadLetter | undefined => run.history.mailbox.nextSignal(signals, until);
  run.wait({
    until,
    mail: { cameAt: () => inTime()?.at, order: () => inTime()?.order, missing: () => URGENT },
    // The newer of two waits for one signal gets it: the older may have lost a race that we cannot see.
    rank: run.turnsTaken,
    // Until a replay has caught up, the race that this wait lost may be still to come.
    isPaused: () => promise.hasLost || run.isCatchingUp,
    mayEnd() {
      const letter = inTime();
      if (letter && checks && !checks.hasPassed(letter)) return false;
      if (!letter || !promise.isRacing) return true;
      // An outcome that is being saved may be about to win the race.
      if (run.isSavingOutcome) return false;
      promise.claimRaces();
      if (promise.hasLost) run.wake();
      return !promise.hasLost;
    },
    onEnd() {
      const letter = inTime();
      const value = letter && checks?.outputOf(letter);
      void handle.write({ end: "succeeded", letter: letter?.name }, { value });
    },
  });
}
