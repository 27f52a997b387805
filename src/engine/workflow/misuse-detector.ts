import { MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { keyOf, parseKey } from "../../producer/journal/records.ts";
import { CallStack } from "./call-stack.ts";
import { HiddenRaces } from "./hidden-races.ts";
import type { RunHost } from "./run-host.ts";

type Misuse =
  | "nested"
  | "repeated"
  | "lostRace"
  | "unawaited"
  | "suspended"
  | "notWoken"
  | "unknownStep"
  | "lateEmit"
  | "unplacedEmit";

/** The latest use of a step's name. */
interface Use {
  /** The place of the outcome that it was begun in answer to. */
  turn: number | undefined;
  /** From the latest use that followed a plain await. */
  stack: CallStack | undefined;
}

/** Reports ways of awaiting that lose work or confuse a replay. None is certain enough to fail the job. */
export class MisuseDetector {
  readonly races = new HiddenRaces();
  readonly #host: RunHost;
  /** The last step begun since the handler was given an outcome. It cannot be the loser of a race. */
  #lastBegun: string | undefined;
  readonly #neverAwaited = new Set<string>();
  readonly #uses = new Map<string, Use>();
  readonly #reported = new Set<Misuse>();
  /** The place of the outcome that the handler is reacting to, if any. */
  #turn: number | undefined;
  /** It has begun no step since it was last idle, and has been given no outcome. */
  #isResuming = true;
  #followsProgress = false;

  constructor(host: RunHost) {
    this.#host = host;
  }

  noteBegun(
    key: string,
    { hasStepRunning, isNew }: { hasStepRunning: boolean; isNew: boolean },
  ): void {
    const { kind, name } = parseKey(key);
    const isResuming = this.#isResuming;
    this.#isResuming = false;
    if (this.#mayBeSwapped(keyOf(kind, name, 0), isResuming)) {
      this.#report(
        "repeated",
        `uses the name ${show(name)} in parallel branches that await something that is not a step, so ` +
          "a replay may give one branch the result of another. Put the item in the name.",
      );
    } else if (isResuming && hasStepRunning && !this.#followsProgress) {
      this.#report(
        "nested",
        `began ${show(name)} inside another step, or beside one after awaiting something ` +
          "that is not a step. A replay may skip it or give it the wrong result. Await only steps.",
      );
    }
    const wasted = this.races.noteBegun(key);
    if (wasted !== undefined && isNew) {
      this.#report(
        "lostRace",
        `waits for ${show(wasted)} again, but that signal seems to have gone to an earlier wait which ` +
          "had lost a race. Send it again. Give ctx.waitFor() to the race itself, and not inside " +
          "an async function or another race.",
      );
    }
    if (kind === "spawn") return;
    this.#lastBegun = key;
    this.#neverAwaited.add(key);
  }

  /** Uses of a name are told apart by their order, which only saved outcomes keep the same. */
  #mayBeSwapped(name: string, isResuming: boolean): boolean {
    const last = this.#uses.get(name);
    const stack = isResuming ? new CallStack(this.noteBegun) : undefined;
    this.#uses.set(name, { turn: this.#turn, stack: stack ?? last?.stack });
    if (!last || this.#reported.has("repeated")) return false;
    // A plain await has made this replay take two outcomes in the other order.
    if ((this.#turn ?? Infinity) < (last.turn ?? 0)) return true;
    if (!stack || !last.stack) return false;
    // Either stack may have been cut short.
    const [one, other] = [stack.branch, last.stack.branch];
    return !one.startsWith(other) && !other.startsWith(one);
  }

  noteAwaited(key: string): void {
    this.#neverAwaited.delete(key);
  }

  noteTurn(place: number): void {
    this.#lastBegun = undefined;
    this.#turn = place;
    this.#isResuming = false;
  }

  /** The handler has reacted to all that it was given. */
  noteIdle(): void {
    this.#turn = undefined;
    this.#isResuming = true;
    this.#followsProgress = false;
  }

  /** Whether the handler is reacting to what the run gave it, and not to some event of its own. */
  get isHandlersTurn(): boolean {
    return !this.#isResuming || this.#followsProgress;
  }

  get turn(): number | undefined {
    return this.#turn;
  }

  /** `turn` is the one that the progress was noted in. A replay goes on from there without a pause. */
  noteProgressSent(turn: number | undefined): void {
    this.#followsProgress = true;
    this.#turn ??= turn;
    if (turn !== undefined) this.#isResuming = false;
  }

  noteReturned(): void {
    const [key = this.#lastBegun] = this.#neverAwaited;
    if (key === undefined) return;
    this.#report(
      "unawaited",
      `returned without waiting for ${show(parseKey(key).name)}, so that may not finish and nothing ` +
        "after it will run. Await every step.",
    );
  }

  noteAliveWhenSuspended(): void {
    this.#report(
      "suspended",
      "was suspended while it awaited something that is not a step, and must be woken to do that " +
        "again. Had its process ended first, it might have waited for ever. Put that work in ctx.step().",
    );
  }

  noteNotWoken(why: string): void {
    this.#report(
      "notWoken",
      `could not be woken, so it may wait for too long or for ever. Cancel and retry it. ${why}`,
    );
  }

  noteUnknownStep(): void {
    this.#report(
      "unknownStep",
      "emitted while several steps were running, and from the async context of none, so the chunk is " +
        "put down to the first. Open each step's connection inside it. On Workers, turn on nodejs_compat.",
    );
  }

  noteUnplacedEmit(): void {
    this.#report(
      "unplacedEmit",
      "emitted beside a pending step, after awaiting something that is not a step. A replay may " +
        "repeat the chunk or leave it out. Put that work and its emit in ctx.step().",
    );
  }

  noteLateEmit(key: string): void {
    this.#report(
      "lateEmit",
      `emitted from ${show(parseKey(key).name)} after that step had returned, so the chunk is not ` +
        "kept. Have the step wait for all that it streams.",
    );
  }

  #report(misuse: Misuse, what: string): void {
    if (this.#reported.has(misuse)) return;
    this.#reported.add(misuse);
    const { deps, job, queue } = this.#host;
    const message = `Job ${show(job.name)} (${job.id}) ${what}`;
    deps.reportError(new MillraceError("misused_step", message), queue);
  }
}
