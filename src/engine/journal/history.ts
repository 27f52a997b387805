// Rebuilds a run's steps from its journal.
import { utf8Length } from "../../core/support/bytes.ts";
import { unbundle } from "../../core/values/bundle.ts";
import { readLetter } from "../../producer/journal/letters.ts";
import { RETRY, retriedFrom } from "../../producer/journal/notes.ts";
import {
  type Death,
  type EntryHead,
  PATCH,
  parseKey,
  type StepKind,
  type StepRecord,
  undoKeyOf,
} from "../../producer/journal/records.ts";
import { MAX_SIGNAL_BYTES } from "../../producer/journal/signal-limits.ts";
import { LETTERS, type StoredEntry } from "../../store/journal.ts";
import { MAX_SAVED_BYTES } from "./limits.ts";
import { Mailbox } from "./mailbox.ts";
import { PIN_ENTRY, type Pin } from "./pin.ts";

export interface SavedStep extends StepRecord {
  /** The `seq` of its last entry. */
  seq: number;
  value: string | null;
}

// A blamed step may have a result, if a commit that seemed to fail was applied. A wait that timed
// out has none.
function hasResult(kind: StepKind, { end, letter }: StepRecord): boolean {
  return end === "succeeded" && (kind !== "waitFor" || letter !== undefined);
}

type Beginning = Pick<StepRecord, "startedAt" | "nth">;

/** A sleep, or a wait with no signal, whose time was running at `at` or since. */
function isTimerAt(at: number, kind: StepKind, { letter, finishedAt }: StepRecord): boolean {
  return (kind === "sleep" || (kind === "waitFor" && !letter)) && (finishedAt ?? Infinity) > at;
}

/** The state of a run's steps, rebuilt from its journal's entries. */
export class History {
  readonly steps = new Map<string, SavedStep>();
  /** The answers that `ctx.patched` has given, by name. */
  readonly patches = new Map<string, boolean>();
  readonly mailbox = new Mailbox();
  /** Set from when the run fails for good until it is revived. */
  death: Death | undefined;
  /** As it was when the journal was read. */
  pin: Pin | undefined;
  revivals = 0;
  lastSeq = 0;
  lastNth = 0;
  bytes = 0;
  signalBytes = 0;
  readonly #timesUndone = new Map<string, number>();
  readonly #places = new Map<string, number>();
  /** Of undone steps that run again ahead of steps which are kept. */
  readonly #firstBeginnings = new Map<string, Beginning>();
  #unapplied: { head: EntryHead; value: string | null }[] = [];

  /** Takes entries in any order, a page at a time. Call `complete` after the last. */
  read(entry: StoredEntry): void {
    if (entry.name.startsWith(LETTERS)) {
      if (!this.mailbox.get(entry.name)) this.#readLetter(entry);
      return;
    }
    const { head, values } = unbundle<EntryHead & { pin?: Pin }>(entry.body);
    this.pin ??= head.pin;
    if (entry.name === PIN_ENTRY) return;
    this.bytes += utf8Length(entry.body);
    this.#unapplied.push({ head, value: values[0] ?? null });
  }

  #readLetter(entry: StoredEntry): void {
    const [letter, bytes] = [readLetter(entry), utf8Length(entry.body)];
    // Signals have room of their own, which only a sender or a store of an earlier release overfills.
    if (letter.signal !== undefined && this.signalBytes < MAX_SIGNAL_BYTES)
      this.signalBytes += bytes;
    else this.bytes += bytes;
    // At twice the size limit the run will die anyway, so hold only the notes from then on.
    if (this.bytes <= 2 * MAX_SAVED_BYTES || letter.weight === 0) this.mailbox.add(letter);
  }

  complete(): this {
    const entries = this.#unapplied.splice(0).sort((a, b) => a.head.seq - b.head.seq);
    for (const { head, value } of entries) this.apply(head, value);
    return this;
  }

  apply(head: EntryHead, value: string | null): void {
    this.lastSeq = Math.max(this.lastSeq, head.seq);
    if (head.key?.startsWith(PATCH)) {
      this.patches.set(head.key.slice(PATCH.length), value === "true");
    } else if (head.key !== undefined) {
      const { key, ...fields } = head;
      const saved = this.steps.get(key);
      this.lastNth = Math.max(this.lastNth, fields.nth ?? 0);
      if (saved?.end) return;
      this.steps.set(key, { ...saved, ...fields, value } as SavedStep);
      if (fields.letter) this.mailbox.noteTaken(fields.letter);
    } else if ("death" in head) {
      this.death = head.death;
    } else {
      const blamed = new Set(this.death?.blamed ?? this.#lastFailures());
      for (let life = this.revivals + 1; life <= head.revived; life++)
        this.#forgetFrom(retriedFrom(this.mailbox, life));
      this.#revive(blamed);
      this.revivals = head.revived;
    }
  }

  /** The job's revivals as of its last retry from a step, or 0. */
  get lastRetry(): number {
    const lives = this.mailbox
      .all()
      .flatMap(({ name }) => (name.startsWith(RETRY) ? [Number(name.slice(RETRY.length))] : []));
    return Math.max(0, ...lives);
  }

  /** For a reader: applies the retries from a step that the run has yet to take up. */
  withRetries(): this {
    const revived = this.lastRetry;
    if (revived > this.revivals) this.apply({ seq: this.lastSeq, revived }, null);
    return this;
  }

  get inOrderBegun(): [key: string, saved: SavedStep][] {
    return [...this.steps].sort(([oneKey, one], [otherKey, other]) => {
      const a = this.#firstBeginnings.get(oneKey) ?? one;
      const b = this.#firstBeginnings.get(otherKey) ?? other;
      return a.startedAt - b.startedAt || (a.nth ?? 0) - (b.nth ?? 0);
    });
  }

  /** A step that succeeded and was then undone or forgotten is a new piece of work when it runs again. */
  timesUndone(key: string): number {
    return this.#timesUndone.get(key) ?? 0;
  }

  /** An undone step's first position in the replay order, which it keeps when it runs again. */
  placeOf(key: string): number | undefined {
    return this.#places.get(key);
  }

  /** The keys of the steps that name an undo and have succeeded, or are calls that still may. */
  get undoable(): string[] {
    return [...this.steps].flatMap(([key, { end, hasUndo }]) =>
      hasUndo && end !== "failed" ? [key] : [],
    );
  }

  /**
   * The failed steps that no other began after. For a cancelled run, they stand in for the steps to
   * blame.
   */
  #lastFailures(): string[] {
    const all = [...this.steps.values()];
    const isLast = ({ seq, finishedAt = 0 }: SavedStep): boolean =>
      !all.findLast((other) => other.seq > seq && other.startedAt >= finishedAt);
    return [...this.steps].flatMap(([key, saved]) =>
      saved.end === "failed" && isLast(saved) ? [key] : [],
    );
  }

  #renew(key: string): void {
    for (const each of [key, undoKeyOf(key)])
      this.#timesUndone.set(each, this.timesUndone(each) + 1);
  }

  /** Forgets a step, all that began after it, and the deadlines that it ran against, which have passed by now. */
  #forgetFrom(first: string | undefined): void {
    if (first === undefined || !this.steps.has(first)) return;
    const all = this.inOrderBegun;
    const from = all.findIndex(([key]) => key === first);
    const { startedAt } = this.steps.get(first) as SavedStep;
    for (const [index, [key, saved]] of all.entries()) {
      const { kind } = parseKey(key);
      if (kind === "undo" || (index < from && !isTimerAt(startedAt, kind, saved))) continue;
      if (saved.end === "succeeded") this.#renew(key);
      if (saved.callback) this.mailbox.revoked.add(saved.callback);
      this.steps.delete(key);
      this.#places.delete(key);
      this.#firstBeginnings.delete(key);
    }
    // The run may no longer be past these.
    for (const [name, isPatched] of this.patches) if (!isPatched) this.patches.delete(name);
  }

  /** Forgets what was undone and what the run died of, and gives unfinished steps fresh attempts. */
  #revive(blamed: ReadonlySet<string>): void {
    this.death = undefined;
    const before = this.inOrderBegun;
    const undone = [...this.steps.keys()].filter(
      (key) => this.steps.get(undoKeyOf(key))?.end === "succeeded",
    );
    for (const key of undone) {
      this.#renew(key);
      if (!this.#places.has(key)) this.#places.set(key, this.steps.get(key)?.seq as number);
      this.steps.delete(key);
    }
    for (const [key, saved] of this.steps) {
      const { kind } = parseKey(key);
      if (blamed.has(key) && saved.children) {
        const { end: _, error: __, failed: ___, finishedAt: ____, ...started } = saved;
        this.steps.set(key, started);
      } else if (
        kind === "undo" ||
        (kind === "step" && !saved.end) ||
        (blamed.has(key) && !hasResult(kind, saved))
      ) {
        this.steps.delete(key);
      }
    }
    const lastKept = before.findLastIndex(([key]) => this.steps.has(key));
    for (const [key, { startedAt, nth }] of before.slice(0, lastKept + 1)) {
      if (this.#places.has(key) && !this.#firstBeginnings.has(key))
        this.#firstBeginnings.set(key, { startedAt, nth });
    }
  }
}
