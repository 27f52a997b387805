// Rebuilds a run's steps from its journal.
import { utf8Length } from "../../core/support/bytes.ts";
import { unbundle } from "../../core/values/bundle.ts";
import type { StoredEntry } from "../../store/journal.ts";
import { LETTERS, readLetter } from "./letters.ts";
import { MAX_SAVED_BYTES } from "./limits.ts";
import { Mailbox } from "./mailbox.ts";
import {
  type Death,
  type EntryHead,
  parseKey,
  type StepKind,
  type StepRecord,
  undoKeyOf,
} from "./records.ts";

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

/** The state of a run's steps, rebuilt from its journal's entries. */
export class History {
  readonly steps = new Map<string, SavedStep>();
  readonly mailbox = new Mailbox();
  /** Set from when the run fails for good until it is revived. */
  death: Death | undefined;
  revivals = 0;
  lastSeq = 0;
  bytes = 0;
  readonly #timesUndone = new Map<string, number>();
  readonly #places = new Map<string, number>();
  #unapplied: { head: EntryHead; value: string | null }[] = [];

  /** Takes entries in any order, a page at a time. Call `complete` after the last. */
  read(entry: StoredEntry): void {
    const isLetter = entry.name.startsWith(LETTERS);
    if (isLetter && this.mailbox.get(entry.name)) return;
    this.bytes += utf8Length(entry.body);
    if (!isLetter) {
      const { head, values } = unbundle<EntryHead>(entry.body);
      this.#unapplied.push({ head, value: values[0] ?? null });
    } else if (this.bytes <= 2 * MAX_SAVED_BYTES) {
      // Letters cannot be refused. At twice the size limit the run will die anyway, so stop holding
      // them.
      this.mailbox.add(readLetter(entry));
    }
  }

  complete(): this {
    const entries = this.#unapplied.splice(0).sort((a, b) => a.head.seq - b.head.seq);
    for (const { head, value } of entries) this.apply(head, value);
    return this;
  }

  apply(head: EntryHead, value: string | null): void {
    this.lastSeq = Math.max(this.lastSeq, head.seq);
    if (head.key !== undefined) {
      const { key, ...fields } = head;
      const saved = this.steps.get(key);
      if (saved?.end) return;
      this.steps.set(key, { ...saved, ...fields, value } as SavedStep);
      if (fields.letter) this.mailbox.noteTaken(fields.letter);
    } else if ("death" in head) {
      this.death = head.death;
    } else {
      this.#revive();
      this.revivals = head.revived;
    }
  }

  /** A step that was undone is a new piece of work when it runs again. */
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

  /** Forgets what was undone and what the run died of, and gives unfinished steps fresh attempts. */
  #revive(): void {
    const blamed = new Set(this.death?.blamed ?? this.#lastFailures());
    this.death = undefined;
    const undone = [...this.steps.keys()].filter(
      (key) => this.steps.get(undoKeyOf(key))?.end === "succeeded",
    );
    for (const key of undone) {
      for (const each of [key, undoKeyOf(key)])
        this.#timesUndone.set(each, this.timesUndone(each) + 1);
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
  }
}
