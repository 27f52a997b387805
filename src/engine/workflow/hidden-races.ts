// A wait that reaches a race through an async function, or through another race, cannot be seen to
// lose. It looks just like one whose promise the handler keeps for later, so it must get its signal.
// What can be seen afterwards is that nothing came of that signal.
import { parseKey, signalsOf } from "../../producer/journal/records.ts";
import type { CallStack } from "./call-stack.ts";
import type { Contest } from "./watched-promise.ts";

interface Entry {
  key: string;
  contest: Contest;
  stack: CallStack;
}

/** Finds signals that were probably taken by the loser of such a race. */
export class HiddenRaces {
  /** The steps that may have been raced since the last outcome. Kept only once a wait has begun. */
  #entries: Entry[] | undefined;
  /** For each pending wait, those of the turn in which it began. */
  readonly #entriesBeside = new Map<string, Entry[]>();
  /** The signal of the last outcome, if its wait may have lost and no step has begun since. */
  #doubted: string | undefined;
  readonly #wasted = new Set<string>();

  /** Returns a signal that this step waits for, and that an earlier wait has wasted. */
  noteBegun(key: string): string | undefined {
    this.#doubted = undefined;
    const { kind, name } = parseKey(key);
    if (kind !== "waitFor") return undefined;
    this.#entries ??= [];
    this.#entriesBeside.set(key, this.#entries);
    return signalsOf(name).find((signal) => this.#wasted.delete(signal));
  }

  noteContest(key: string, contest: Contest): void {
    this.#entries?.push({ key, contest, stack: contest.captureStack() });
  }

  /** Called just before the handler is given the outcome. `signal` is the one that it took. */
  noteOutcome(key: string, signal: string | undefined): void {
    if (this.#doubted !== undefined) this.#wasted.add(this.#doubted);
    this.#doubted = signal !== undefined && this.#mayHaveLost(key) ? signal : undefined;
    this.#entriesBeside.delete(key);
    this.#entries = undefined;
  }

  /** A race that was made as the wait began is over, and the wait itself was not given to it. */
  #mayHaveLost(key: string): boolean {
    const entries = this.#entriesBeside.get(key) ?? [];
    const own = entries.filter((entry) => entry.key === key).map(({ contest }) => contest.id);
    return entries.some(
      ({ contest, stack }) => contest.isOver() && !own.includes(contest.id) && stack.isFromRace,
    );
  }
}
