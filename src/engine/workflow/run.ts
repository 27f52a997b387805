// The replay loop of a workflow.
import type { MillraceError } from "../../core/errors.ts";
import { type Fault, StepError } from "../../core/job/step-error.ts";
import { SECOND } from "../../core/support/duration.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { flushMicrotasks } from "../../core/support/microtasks.ts";
import { nextTurn } from "../../core/support/next-turn.ts";
import { parseKey, type StepRecord } from "../../producer/journal/records.ts";
import type { History, SavedStep } from "../journal/history.ts";
import { MAX_SAVED_BYTES, tooMuchSaved } from "../journal/limits.ts";
import { Blame } from "./blame.ts";
import { interruptionFor, type JournalWrite, JournalWriter } from "./journal-writer.ts";
import { MisuseDetector } from "./misuse-detector.ts";
import { PlainAwaits } from "./plain-awaits.ts";
import { Position } from "./position.ts";
import { ReplayOrder } from "./replay-order.ts";
import { HAND_BACK, type Interruption, type RunHost } from "./run-host.ts";
import { StepScopes } from "./step-scopes.ts";
import { type PendingWait, Waits } from "./waits.ts";
import { type Contest, WatchedPromise } from "./watched-promise.ts";

/**
 * One step, as the code for its kind (`step.ts`, `waiting.ts` or `child-call.ts`) reads and saves
 * it.
 */
export interface StepHandle {
  readonly key: string;
  /** What the handler was given for it. */
  readonly promise: WatchedPromise<unknown>;
  saved(): SavedStep | undefined;
  /** Adds to its record, and resolves to whether that was stored. With `end`, the handler is then told. */
  write(fields: Partial<StepRecord>, extras?: Omit<JournalWrite, "change">): Promise<boolean>;
}

// While steps keep a run busy, it looks for letters after this long, and then half as often each time.
const FIRST_LOOK = SECOND;
const RAREST_LOOK = 10 * SECOND;
/** The action of a handler that returns or throws. */
const FINISH = "finish";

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
  readonly steps = new StepScopes(() => this.isRunning && this.misuse.isHandlersTurn);
  readonly position = new Position();
  readonly turns = new ReplayOrder();
  /** One for each step whose function is running. */
  readonly onAbort = new Set<(reason: MillraceError) => void>();
  /** How many outcomes the handler has been given. */
  turnsTaken = 0;
  /** The place of the latest, leaving out steps that are new to the journal, as added code's are. */
  lastTurn = 0;
  /** Steps with an undo that have begun an attempt, and have yet to save it. */
  undoablesUnderWay = 0;
  /** How the run ends, unless it is interrupted. Without this, it ends as its handler does. */
  continuation: Interruption | undefined;
  /**
   * Called whenever nothing is under way. With `isBlocked`, the run suspends unless this starts
   * something.
   */
  onIdle: ((isBlocked: boolean) => void) | undefined;
  readonly #onOver: (interruption: Interruption | undefined) => void;
  readonly #journal: JournalWriter;
  readonly #waits: Waits;
  readonly #timer: EarliestTimer;
  readonly #plainAwaits: PlainAwaits;
  readonly #seqAtStart: number;
  /** The saved steps that the handler has yet to get as far with as it did before. */
  readonly #toReplay: Set<string>;
  /** The promises and keys of the steps whose outcomes the handler has not been given. */
  readonly #unsettled = new Map<WatchedPromise<unknown>, string>();
  /** Resume the steps that are waiting in `letSignalsGoFirst`. */
  readonly #heldSteps: (() => void)[] = [];
  /** Resume the branches whose progress has been sent. */
  readonly #resumes: (() => void)[] = [];
  /** Step functions and store calls under way. */
  #busy = 0;
  #outcomesBeingSaved = 0;
  #progressBeingSent = 0;
  /** The handler is expected to come back from a plain await. */
  #expectsAction = false;
  #lookEvery = FIRST_LOOK;
  #lookAt: number;
  #isLooking = false;
  #hasSaved = false;
  #hasPostponedStep = false;
  #isPumping = false;
  #hasChanged = false;
  #hasEmitted = false;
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
    this.#seqAtStart = history.lastSeq;
    this.#toReplay = new Set(history.steps.keys());
    this.misuse = new MisuseDetector(host);
    this.#plainAwaits = new PlainAwaits(this);
    this.#journal = new JournalWriter(host, history, (interruption) => this.end(interruption));
    this.#waits = new Waits(readAt);
    this.#timer = new EarliestTimer(host.deps.clock, () => this.wake());
    this.#lookAt = host.now() + FIRST_LOOK;
    const { revivals = 0 } = host.job;
    if (revivals > history.revivals) void this.write({ change: { revived: revivals } });
    if (history.bytes > MAX_SAVED_BYTES && !history.death) this.end({ threw: tooMuchSaved() });
  }

  get isRunning(): boolean {
    return this.#state === "running";
  }

  get isInterrupted(): boolean {
    return this.#interruption !== undefined;
  }

  get hasStepRunning(): boolean {
    return this.onAbort.size > 0;
  }

  get isSavingOutcome(): boolean {
    return this.#outcomesBeingSaved > 0;
  }

  /** The handler has yet to get as far as it did in an earlier attempt. */
  get isCatchingUp(): boolean {
    const mayAwaitProgress = this.#progressBeingSent > 0 && !this.#hasSaved && !this.hasStepRunning;
    return mayAwaitProgress || this.#expectsAction || !this.turns.isEmpty;
  }

  get isReplaying(): boolean {
    return this.#toReplay.size > 0;
  }

  /** The keys of the steps that the handler has begun, and whose outcomes it has not been given. */
  get untold(): string[] {
    return [...this.#unsettled.values()];
  }

  /** Whether a cancel can tell from the journal that this run may have steps to undo. */
  get showsUndo(): boolean {
    return this.#journal.showsUndo;
  }

  get expectsSignal(): boolean {
    return this.#waits.expectsSignal;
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
    this.noteAction(key);
    if (!this.isRunning) return new Promise(() => {});
    this.host.endStretch();
    this.position.noteBegun();
    this.blame.noteStepBegun();
    this.misuse.noteBegun(key, {
      hasStepRunning: this.hasStepRunning,
      isNew: !this.history.steps.has(key),
    });
    const { kind, name } = parseKey(key);
    let settle: { resolve(value: T): void; reject(error: unknown): void };
    const promise = new WatchedPromise<T>((resolve, reject) => {
      settle = { resolve, reject };
    });
    this.#watch(key, promise, kind === "waitFor");
    const saved = (): SavedStep | undefined => this.history.steps.get(key);
    const position = this.history.placeOf(key);
    const begun = !saved() && { startedAt: this.host.now(), nth: ++this.history.lastNth };
    const deliver = (): void => {
      const step = saved() as SavedStep;
      const place = position ?? step.seq;
      if (step.end === "failed") this.blame.noteFailed(key);
      this.turns.add(place, () => {
        this.host.endStretch();
        this.position.noteOutcome(key, step.seq);
        if (!begun || position !== undefined) this.lastTurn = place;
        // Whatever is left by the first new outcome is no longer in the code.
        if (place > this.#seqAtStart) this.#toReplay.clear();
        else this.#toReplay.delete(key);
        this.#unsettled.delete(promise);
        const letter = step.letter ? this.history.mailbox.get(step.letter) : undefined;
        this.misuse.races.noteOutcome(key, letter?.signal);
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
      const change = { key, ...(!saved() && begun), ...fields, finishedAt };
      return this.write({ change, ...extras }, fields.end && deliver);
    };
    if (position !== undefined) this.turns.reserve(position);
    if (saved()?.end) {
      deliver();
    } else {
      this.#toReplay.delete(key);
      start({ key, promise, saved, write });
    }
    this.wake();
    return promise;
  }

  #watch(key: string, promise: WatchedPromise<unknown>, findsEveryRace: boolean): void {
    let timesResumed = 0;
    const onAwaited = (): void => {
      this.misuse.noteAwaited(key);
      if (!this.#unsettled.has(promise)) return;
      // A run is not woken for a wait that has lost, so taking one up again is like beginning it.
      if (promise.hasLost) this.noteAction(`resume ${timesResumed++} ${key}`);
      this.wake();
    };
    const onContest = (contest: Contest): void => this.misuse.races.noteContest(key, contest);
    promise.watcher = { onAwaited, onContest, findsEveryRace };
    this.#unsettled.set(promise, key);
  }

  /** See `plain-awaits.ts`. */
  noteAction(action: string): void {
    const stoppedFor = this.#state === "over" ? this.#interruption : undefined;
    const isSuspended = stoppedFor && "waits" in stoppedFor && stoppedFor.waits;
    if (isSuspended) this.#plainAwaits.noteLateAction(action);
    else this.#plainAwaits.noteAction(action);
  }

  /** The handler may await any number of emits in reaction to one outcome, and gets no other meanwhile. */
  noteEmit(): void {
    this.#hasEmitted = true;
    if (!this.misuse.isHandlersTurn && this.#unsettled.size > 0) this.misuse.noteUnplacedEmit();
  }

  /**
   * The handler may be awaiting `sent`, so the run is not suspended meanwhile. It may still end. Returns
   * what to await in its place: branches go on one at a time, so that what each emits can be placed.
   */
  noteProgress(sent: Promise<void>): Promise<void> {
    const { turn } = this.misuse;
    const from = this.steps.current() ? undefined : this.position.pause();
    this.#progressBeingSent++;
    return new Promise((resolve) => {
      const resume = (): void => {
        this.#progressBeingSent--;
        this.misuse.noteProgressSent(turn);
        if (from) this.position.resumed = from;
        resolve();
      };
      void sent.then(() => {
        if (from && this.isRunning) this.#resumes.push(resume);
        else resume();
        this.wake();
      });
    });
  }

  /**
   * Resolves once the waits whose signals have come have taken them. A wait in a race defers to any
   * outcome that is being saved, so quick steps could otherwise keep it from its signal for ever.
   */
  letSignalsGoFirst(): Promise<void> {
    this.wake();
    return new Promise((resolve) => this.#heldSteps.push(resolve));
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
    this.#hasPostponedStep ||= this.#hasSaved && this.host.isOutOfBudget();
    return this.postponesForLease();
  }

  /** The same, for a step that is already within the budget. */
  postponesForLease(): boolean {
    this.#hasPostponedStep ||= this.host.mayHaveLostLease();
    return this.#hasPostponedStep;
  }

  /** Tells the handler nothing more. The run is over once the steps under way have been saved. */
  end(interruption?: Interruption): void {
    if (this.#state === "over") {
      if (!interruption) this.noteAction(FINISH);
      return;
    }
    this.#state = "ending";
    this.#interruption ??= interruption;
    this.wake();
  }

  /** Like `end`, but the steps under way are not saved. */
  breakOff(interruption: Interruption): void {
    this.#journal.close();
    this.end(interruption);
  }

  abort(reason: MillraceError): void {
    // A step may return early on seeing its signal, so a return after an abort proves nothing.
    this.breakOff({ threw: reason });
    for (const abort of this.onAbort) abort(reason);
  }

  /** `deliver` is given if the write ends its step. */
  write(write: JournalWrite, deliver?: () => void): Promise<boolean> {
    if (deliver) this.#outcomesBeingSaved++;
    const saving = this.#journal.write(write).then(
      (isSaved) => {
        if (deliver) this.#outcomesBeingSaved--;
        this.#hasSaved ||= isSaved && write.change.key !== undefined;
        if (isSaved) deliver?.();
        return isSaved;
      },
      (error: unknown) => {
        if (deliver) this.#outcomesBeingSaved--;
        throw error;
      },
    );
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
      do {
        this.#hasEmitted = false;
        await flushMicrotasks();
      } while (this.#hasEmitted);
      this.position.resumed = undefined;
      const resume = this.#resumes.shift();
      resume?.();
      if (resume) continue;
      this.#hasChanged = false;
      if (this.isRunning && this.#advance()) this.#hasChanged = true;
      if (this.#hasChanged) continue;
      if (!this.isRunning || !this.#waits.isHeldUp) {
        for (const resume of this.#heldSteps.splice(0)) resume();
      }
      if (this.#busy > 0) continue;
      if (!this.isRunning) this.#close();
      else await this.#suspendIfIdle();
    }
    this.#isPumping = false;
  }

  /** Returns whether anything happened. */
  #advance(): boolean {
    const { host } = this;
    const place = this.turns.takeNext();
    if (place !== undefined) {
      this.misuse.noteTurn(place);
      this.turnsTaken++;
      host.keepAlive(0);
      return true;
    }
    this.misuse.noteIdle();
    const now = host.now();
    this.#expectsAction = this.#plainAwaits.expectsAction();
    if (this.#waits.endWhatIsOver(now)) return true;
    const dueAt = Math.min(
      this.#waits.firstUntil,
      this.#waits.expectsMail ? this.#lookAt : Infinity,
    );
    if (now < dueAt) this.#timer.fireBy(host.deps.clock.now() + dueAt - now);
    // Whatever holds a wait up will wake the run, and looking again would only repeat itself.
    else if (!this.#isLooking && !this.#waits.isHeldUp) {
      this.keepBusyUntil(this.#lookForLetters(now));
    }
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
    const mayBlock = this.#progressBeingSent === 0 && !this.#expectsAction;
    if (!mayBlock || !this.#awaitsStep) return this.onIdle?.(false);
    await nextTurn();
    if (this.#progressBeingSent > 0 || !this.#awaitsStep) this.#hasChanged = true;
    if (!this.#hasChanged) this.onIdle?.(true);
    if (this.#hasChanged) return;
    this.host.endStretch();
    this.#interruption = {
      waits: this.#hasPostponedStep ? null : this.#waits.toWait(this.history.mailbox.mail),
    };
    this.#close();
  }

  get #awaitsStep(): boolean {
    for (const promise of this.#unsettled.keys()) if (promise.isAwaited) return true;
    return false;
  }

  #close(): void {
    this.#state = "over";
    this.#timer.clear();
    this.#plainAwaits.close();
    // A postponed step must still run, even if the handler returned without awaiting it.
    if (this.#hasPostponedStep) this.#interruption ??= HAND_BACK;
    this.#onOver(this.#interruption ?? this.continuation);
  }
}
