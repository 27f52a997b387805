// The replay loop of a workflow.
import type { MillraceError } from "../../core/errors.ts";
import { type Fault, StepError } from "../../core/job/step-error.ts";
import { SECOND } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { flushMicrotasks } from "../../core/support/microtasks.ts";
import { nextTurn } from "../../core/support/next-turn.ts";
import type { History, SavedStep } from "../journal/history.ts";
import { MAX_SAVED_BYTES, tooMuchSaved } from "../journal/limits.ts";
import { parseKey, type StepRecord } from "../journal/records.ts";
import { Blame } from "./blame.ts";
import { interruptionFor, type JournalWrite, JournalWriter } from "./journal-writer.ts";
import { MisuseDetector } from "./misuse-detector.ts";
import { ReplayOrder } from "./replay-order.ts";
import { HAND_BACK, type Interruption, type RunHost } from "./run-host.ts";
import { type PendingWait, Waits } from "./waits.ts";
import { WatchedPromise } from "./watched-promise.ts";

/**
 * One step, as the code for its kind (`step.ts`, `waiting.ts` or `child-call.ts`) reads and saves
 * it.
 */
export interface StepHandle {
  readonly key: string;
  saved(): SavedStep | undefined;
  /** Adds to its record, and resolves to whether that was stored. With `end`, the handler is then told. */
  write(fields: Partial<StepRecord>, extras?: Omit<JournalWrite, "change">): Promise<boolean>;
}

// While steps keep a run busy, it looks for letters after this long, and then half as often each time.
const FIRST_LOOK = SECOND;
const RAREST_LOOK = 10 * SECOND;

/**
 * One attempt of a workflow. It gives the handler the outcomes of its steps one at a time, in the
 * order that they were saved, so a replay takes the same path. To suspend, it leaves the handler's
 * promises pending for ever. Start reading at `begin`, then `#pump`.
 */
export class Run {
  readonly host: RunHost;
  readonly history: History;
  readonly blame = new Blame();
  readonly misuse: MisuseDetector;
  readonly turns = new ReplayOrder();
  /** One for each step whose function is running. */
  readonly onAbort = new Set<(reason: MillraceError) => void>();
  /** How many outcomes the handler has been given. */
  turnsTaken = 0;
  /**
   * Called whenever nothing is under way. With `isBlocked`, the run suspends unless this starts
   * something.
   */
  onIdle: ((isBlocked: boolean) => void) | undefined;
  readonly #onOver: (interruption: Interruption | undefined) => void;
  readonly #journal: JournalWriter;
  readonly #waits: Waits;
  readonly #timer: EarliestTimer;
  /** Step functions and store calls under way. */
  #busy = 0;
  /** Steps that the handler is waiting for. */
  #awaited = 0;
  #lookEvery = FIRST_LOOK;
  #lookAt: number;
  #isLooking = false;
  /** The handler is reacting to its last outcome, or has just begun. */
  #isInTurn = true;
  #hasSaved = false;
  #hasPostponedStep = false;
  #isPumping = false;
  #hasChanged = false;
  #state: "running" | "ending" | "over" = "running";
  #interruption: Interruption | undefined;

  /** `readAt` is when `history` was read. */
  constructor(
    host: RunHost,
    { history, readAt }: { history: History; readAt: number },
    onOver: (interruption: Interruption | undefined) => void,
  ) {
    this.host = host;
    this.history = history;
    this.#onOver = onOver;
    this.misuse = new MisuseDetector(host);
    this.#journal = new JournalWriter(host, history, (interruption) => this.end(interruption));
    this.#waits = new Waits(readAt);
    this.#timer = new EarliestTimer(host.deps.clock, () => this.wake());
    this.#lookAt = host.now() + FIRST_LOOK;
    const { revivals = 0 } = host.job;
    if (revivals > history.revivals) void this.#write({ change: { revived: revivals } });
    if (history.bytes > MAX_SAVED_BYTES && !history.death) this.end({ threw: tooMuchSaved() });
  }

  get isRunning(): boolean {
    return this.#state === "running";
  }

  get hasStepRunning(): boolean {
    return this.onAbort.size > 0;
  }

  /**
   * Replays a step that has ended, and otherwise calls `start`. `read` turns the saved step into
   * its result.
   */
  begin<T>(
    key: string,
    read: (saved: SavedStep) => T,
    start: (handle: StepHandle) => void,
  ): Promise<T> {
    if (!this.isRunning) return this.#neverSettle();
    this.blame.noteStepBegun();
    this.misuse.noteBegun(key, this.hasStepRunning && !this.#isInTurn);
    let settle: { resolve(value: T): void; reject(error: unknown): void };
    const promise = new WatchedPromise<T>((resolve, reject) => {
      settle = { resolve, reject };
    });
    let phase: "begun" | "awaited" | "delivered" = "begun";
    promise.onAwaited = () => {
      this.misuse.noteAwaited(key);
      if (phase === "delivered") return;
      phase = "awaited";
      this.#awaited++;
      this.wake();
    };
    const saved = (): SavedStep | undefined => this.history.steps.get(key);
    const position = this.history.placeOf(key);
    const deliver = (): void => {
      const step = saved() as SavedStep;
      const { kind, name } = parseKey(key);
      if (step.end === "failed") this.blame.noteFailed(key);
      this.turns.add(position ?? step.seq, () => {
        if (phase === "awaited") this.#awaited--;
        phase = "delivered";
        if (kind === "waitFor" && !step.letter) this.blame.noteTimedOut(key);
        if (step.end === "succeeded") return settle.resolve(read(step));
        const error = new StepError(name, step.error as Fault);
        this.blame.noteThrown(key, error);
        promise.markHandled();
        settle.reject(error);
      });
    };
    const write: StepHandle["write"] = (fields, extras) => {
      const finishedAt = fields.end && this.host.now();
      const startedAt = saved() ? undefined : this.host.now();
      const change = { key, ...(startedAt !== undefined && { startedAt }), ...fields, finishedAt };
      return this.#write({ change, ...extras }, fields.end && deliver);
    };
    if (position !== undefined) this.turns.reserve(position);
    if (saved()?.end) deliver();
    else start({ key, saved, write });
    this.wake();
    return promise;
  }

  /** A promise that never settles, for a handler that is still going once the run has stopped. */
  #neverSettle(): Promise<never> {
    this.#noteHandlerAlive();
    return new Promise(() => {});
  }

  #noteHandlerAlive(): void {
    const stoppedFor = this.#interruption;
    if (stoppedFor && "waits" in stoppedFor && stoppedFor.waits && this.#state === "over") {
      this.misuse.noteAliveWhenSuspended();
    }
  }

  /** Keeps the run from being suspended until `working` settles. A rejection fails the attempt. */
  keepBusyUntil(working: Promise<unknown>): void {
    this.#busy++;
    const done = (): void => {
      this.#busy--;
      this.wake();
    };
    working.then(done, (threw: unknown) => {
      this.end({ threw });
      done();
    });
  }

  wait(wait: PendingWait): void {
    this.#waits.add(wait);
    this.wake();
  }

  /**
   * Whether a step must wait for the next attempt. A spent budget counts only once a step is saved,
   * so that every attempt makes progress.
   */
  postponesStep(): boolean {
    const { host } = this;
    this.#hasPostponedStep ||= host.mayHaveLostLease() || (this.#hasSaved && host.isOutOfBudget());
    return this.#hasPostponedStep;
  }

  /** Tells the handler nothing more. The run is over once the steps under way have been saved. */
  end(interruption?: Interruption): void {
    if (this.#state === "over") {
      if (!interruption) this.#noteHandlerAlive();
      return;
    }
    this.#state = "ending";
    this.#interruption ??= interruption;
    this.wake();
  }

  abort(reason: MillraceError): void {
    // A step may return early on seeing its signal, so a return after an abort proves nothing.
    this.#journal.close();
    this.end({ threw: reason });
    for (const abort of this.onAbort) abort(reason);
  }

  #write(write: JournalWrite, onSaved?: () => void): Promise<boolean> {
    const saving = this.#journal.write(write).then((isSaved) => {
      this.#hasSaved ||= isSaved && write.change.key !== undefined;
      if (isSaved) onSaved?.();
      return isSaved;
    });
    this.keepBusyUntil(saving.catch(() => {}));
    return saving;
  }

  wake(): void {
    this.#hasChanged = true;
    if (!this.#isPumping && this.#state !== "over") void this.#pump();
  }

  /** Hands out step results until nothing can happen without waiting, and then suspends or ends the run. */
  async #pump(): Promise<void> {
    this.#isPumping = true;
    while (this.#hasChanged && this.#state !== "over") {
      // Let the handler react to one outcome before it gets the next, so that their order holds.
      await flushMicrotasks();
      this.#hasChanged = false;
      if (this.isRunning && this.#advance()) this.#hasChanged = true;
      else if (this.#busy > 0 || this.#hasChanged) continue;
      else if (!this.isRunning) this.#close();
      else await this.#suspendIfIdle();
    }
    this.#isPumping = false;
  }

  /** Returns whether anything happened. */
  #advance(): boolean {
    const { host } = this;
    this.#isInTurn = this.turns.takeNext();
    if (this.#isInTurn) {
      this.misuse.noteTurn();
      this.turnsTaken++;
      host.keepAlive(0);
      return true;
    }
    const now = host.now();
    if (this.#waits.endWhatIsOver(now)) return true;
    const dueAt = Math.min(
      this.#waits.firstUntil,
      this.#waits.expectsMail ? this.#lookAt : Infinity,
    );
    if (now < dueAt) this.#timer.fireBy(host.deps.clock.now() + dueAt - now);
    else if (!this.#isLooking) this.keepBusyUntil(this.#lookForLetters(now));
    return false;
  }

  async #lookForLetters(now: number): Promise<void> {
    this.#isLooking = true;
    await this.host.readLetters(this.history).then(
      () => this.#waits.noteMail(now),
      (error: unknown) => this.end(interruptionFor(error)),
    );
    this.#lookEvery = Math.min(2 * this.#lookEvery, RAREST_LOOK);
    this.#lookAt = this.host.now() + this.#lookEvery;
    this.#isLooking = false;
  }

  async #suspendIfIdle(): Promise<void> {
    if (this.#awaited === 0) return this.onIdle?.(false);
    await nextTurn();
    if (!this.#hasChanged) this.onIdle?.(true);
    if (this.#hasChanged) return;
    this.#interruption = {
      waits: this.#hasPostponedStep ? null : this.#waits.toWait(this.history.mailbox.mail),
    };
    this.#close();
  }

  #close(): void {
    this.#state = "over";
    this.#timer.clear();
    // A postponed step must still run, even if the handler returned without awaiting it.
    if (this.#hasPostponedStep) this.#interruption ??= HAND_BACK;
    this.#onOver(this.#interruption);
  }
}
