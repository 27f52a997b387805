import type { MillraceError } from "../../core/errors.ts";
import { type Fault, StepError } from "../../core/job/step-error.ts";
import { SECOND } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { nextTurn } from "../../core/support/next-turn.ts";
import { quiet } from "../../core/support/quiet.ts";
import type { History, SavedStep } from "../journal/history.ts";
import { MAX_SAVED_BYTES, tooMuchSaved } from "../journal/limits.ts";
import { parseKey, type StepRecord } from "../journal/records.ts";
import { Blame } from "./blame.ts";
import { interruptionFor, Journal, type Writing } from "./journal-writer.ts";
import { Slips } from "./misuse-detector.ts";
import { Turns } from "./replay-order.ts";
import type { Desk, Interruption } from "./run-host.ts";
import { type Awaited, Waits } from "./waits.ts";
import { WatchedPromise } from "./watched-promise.ts";

/** One step, as the code for its kind sees it. */
export interface Slot {
  readonly key: string;
  saved(): SavedStep | undefined;
  /** Adds to its record, and resolves to whether that was stored. With `end`, the handler is then told. */
  write(fields: Partial<StepRecord>, extras?: Omit<Writing, "change">): Promise<boolean>;
}

// While steps keep a run busy, it looks for letters after this long, and then half as often each time.
const FIRST_LOOK = SECOND;
const RAREST_LOOK = 10 * SECOND;

/**
 * One attempt of a workflow. It gives the handler the outcomes of its steps one at a time, in the order
 * that they were saved, so a replay takes the same path. To suspend, it only stops: no promise settles.
 */
export class Run {
  readonly desk: Desk;
  readonly history: History;
  readonly blame = new Blame();
  readonly slips: Slips;
  readonly turns = new Turns();
  /** One for each step whose function is running. */
  readonly onAbort = new Set<(reason: MillraceError) => void>();
  /** How many outcomes the handler has been given. */
  turnsTaken = 0;
  /** Called whenever nothing is under way. `isBlocked` means that the run is otherwise suspended. */
  onStill: ((isBlocked: boolean) => void) | undefined;
  readonly #onOver: (interruption: Interruption | undefined) => void;
  readonly #journal: Journal;
  readonly #waits: Waits;
  readonly #timer: EarliestTimer;
  /** Step functions and store calls under way. */
  #busy = 0;
  /** Steps that the handler is waiting for. */
  #awaited = 0;
  #lookEvery = FIRST_LOOK;
  #lookAt: number;
  #isLooking = false;
  /** The handler is answering its last outcome, or has just begun. */
  #isInTurn = true;
  #hasSaved = false;
  #hasPutOff = false;
  #isPumping = false;
  #hasNews = false;
  #state: "running" | "ending" | "over" = "running";
  #interruption: Interruption | undefined;

  /** `readAt` is when `history` was read. */
  constructor(
    desk: Desk,
    { history, readAt }: { history: History; readAt: number },
    onOver: (interruption: Interruption | undefined) => void,
  ) {
    this.desk = desk;
    this.history = history;
    this.#onOver = onOver;
    this.slips = new Slips(desk);
    this.#journal = new Journal(desk, history, (interruption) => this.end(interruption));
    this.#waits = new Waits(readAt);
    this.#timer = new EarliestTimer(desk.runtime.clock, () => this.poke());
    this.#lookAt = desk.now() + FIRST_LOOK;
    const { revivals = 0 } = desk.job;
    if (revivals > history.revivals) void this.#write({ change: { revived: revivals } });
    if (history.bytes > MAX_SAVED_BYTES && !history.death) this.end({ threw: tooMuchSaved() });
  }

  get isRunning(): boolean {
    return this.#state === "running";
  }

  get hasStepRunning(): boolean {
    return this.onAbort.size > 0;
  }

  /** Replays a step that has ended, and otherwise has `start` see to it. `read` makes its result. */
  begin<T>(key: string, read: (saved: SavedStep) => T, start: (slot: Slot) => void): Promise<T> {
    if (!this.isRunning) return this.ignore();
    this.blame.noteStepBegun();
    this.slips.noteBegun(key, this.hasStepRunning && !this.#isInTurn);
    let settle: { resolve(value: T): void; reject(error: unknown): void };
    const promise = new WatchedPromise<T>((resolve, reject) => {
      settle = { resolve, reject };
    });
    let progress: "begun" | "awaited" | "told" = "begun";
    promise.onAwaited = () => {
      this.slips.noteAwaited(key);
      if (progress === "told") return;
      progress = "awaited";
      this.#awaited++;
      this.poke();
    };
    const saved = (): SavedStep | undefined => this.history.steps.get(key);
    const place = this.history.placeOf(key);
    const tell = (): void => {
      const step = saved() as SavedStep;
      const { kind, name } = parseKey(key);
      if (step.end === "failed") this.blame.noteFailed(key);
      this.turns.add(place ?? step.seq, () => {
        if (progress === "awaited") this.#awaited--;
        progress = "told";
        if (kind === "waitFor" && !step.letter) this.blame.noteTimedOut(key);
        if (step.end === "succeeded") return settle.resolve(read(step));
        const error = new StepError(name, step.error as Fault);
        this.blame.noteThrown(key, error);
        promise.markHandled();
        settle.reject(error);
      });
    };
    const write: Slot["write"] = (fields, extras) => {
      const finishedAt = fields.end && this.desk.now();
      const startedAt = saved() ? undefined : this.desk.now();
      const change = { key, ...(startedAt !== undefined && { startedAt }), ...fields, finishedAt };
      return this.#write({ change, ...extras }, fields.end && tell);
    };
    if (place !== undefined) this.turns.add(place);
    if (saved()?.end) tell();
    else start({ key, saved, write });
    this.poke();
    return promise;
  }

  /** For a handler that is still going once the run has stopped. */
  ignore(): Promise<never> {
    const stoppedFor = this.#interruption;
    if (stoppedFor && "waits" in stoppedFor && stoppedFor.waits && this.#state === "over") {
      this.slips.noteAliveWhenSuspended();
    }
    return new Promise(() => {});
  }

  /** Keeps the run from being suspended meanwhile. A rejection fails the attempt. */
  work(working: Promise<unknown>): void {
    this.#busy++;
    const done = (): void => {
      this.#busy--;
      this.poke();
    };
    working.then(done, (threw: unknown) => {
      this.end({ threw });
      done();
    });
  }

  wait(wait: Awaited): void {
    this.#waits.add(wait);
    this.poke();
  }

  /** Whether a step must be left for the next attempt. For the budget, never before one is saved, or none would be. */
  putsOffStep(): boolean {
    const { desk } = this;
    this.#hasPutOff ||= desk.mayHaveLostLease() || (this.#hasSaved && desk.isOutOfBudget());
    return this.#hasPutOff;
  }

  /** Tells the handler nothing more. The run is over once the steps under way have been saved. */
  end(interruption?: Interruption): void {
    if (this.#state === "over") {
      if (!interruption) void this.ignore();
      return;
    }
    this.#state = "ending";
    this.#interruption ??= interruption;
    this.poke();
  }

  abort(reason: MillraceError): void {
    // A step may return early on seeing its signal, so a return after an abort proves nothing.
    this.#journal.close();
    this.end({ threw: reason });
    for (const abort of this.onAbort) abort(reason);
  }

  #write(writing: Writing, onSaved?: () => void): Promise<boolean> {
    const saving = this.#journal.write(writing).then((isSaved) => {
      this.#hasSaved ||= isSaved && writing.change.key !== undefined;
      if (isSaved) onSaved?.();
      return isSaved;
    });
    this.work(saving.catch(() => {}));
    return saving;
  }

  poke(): void {
    this.#hasNews = true;
    if (!this.#isPumping && this.#state !== "over") void this.#pump();
  }

  async #pump(): Promise<void> {
    this.#isPumping = true;
    while (this.#hasNews && this.#state !== "over") {
      // Each outcome gets the handler to itself, so that it cannot be overtaken by the next.
      await quiet();
      this.#hasNews = false;
      if (this.isRunning && this.#advance()) this.#hasNews = true;
      else if (this.#busy > 0 || this.#hasNews) continue;
      else if (!this.isRunning) this.#close();
      else await this.#suspendIfStill();
    }
    this.#isPumping = false;
  }

  /** Returns whether anything happened. */
  #advance(): boolean {
    const { desk } = this;
    this.#isInTurn = this.turns.takeNext();
    if (this.#isInTurn) {
      this.slips.noteTurn();
      this.turnsTaken++;
      desk.keepAlive(0);
      return true;
    }
    const now = desk.now();
    if (this.#waits.endWhatIsOver(now)) return true;
    const dueAt = Math.min(
      this.#waits.firstUntil,
      this.#waits.expectsMail ? this.#lookAt : Infinity,
    );
    if (now < dueAt) this.#timer.fireBy(desk.runtime.clock.now() + dueAt - now);
    else if (!this.#isLooking) this.work(this.#lookForLetters(now));
    return false;
  }

  async #lookForLetters(now: number): Promise<void> {
    this.#isLooking = true;
    await this.desk.readLetters(this.history).then(
      () => this.#waits.noteMail(now),
      (error: unknown) => this.end(interruptionFor(error)),
    );
    this.#lookEvery = Math.min(2 * this.#lookEvery, RAREST_LOOK);
    this.#lookAt = this.desk.now() + this.#lookEvery;
    this.#isLooking = false;
  }

  async #suspendIfStill(): Promise<void> {
    if (this.#awaited === 0) return this.onStill?.(false);
    await nextTurn();
    if (!this.#hasNews) this.onStill?.(true);
    if (this.#hasNews) return;
    this.#interruption = {
      waits: this.#hasPutOff ? null : this.#waits.toWait(this.history.mailbox.mail),
    };
    this.#close();
  }

  #close(): void {
    this.#state = "over";
    this.#timer.clear();
    // The handler may have ended without awaiting it.
    if (this.#hasPutOff) this.#interruption ??= { waits: null };
    this.#onOver(this.#interruption);
  }
}
