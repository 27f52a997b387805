import { setImmediate as nextTurn } from "node:timers/promises";
import type { Input } from "../contenders/contender.ts";

/** Sends, in one call of `write`, whatever arrived while the last was under way. */
export function grouped(write: (inputs: Input[]) => unknown): (input: Input) => Promise<unknown> {
  let waiting: Input[] = [];
  let last: Promise<unknown> = Promise.resolve();
  const send = (): unknown => {
    const inputs = waiting;
    waiting = [];
    return write(inputs);
  };
  return (input) => {
    // A write that blocks leaves no time for others to arrive, so they get the rest of the turn.
    if (waiting.push(input) === 1) last = last.then(() => nextTurn()).then(send);
    return last;
  };
}
