import { isMillraceError } from "../../core/errors.ts";
import { utf8Length } from "../../core/support/bytes.ts";
import { countFitting } from "../../core/support/slices.ts";
import { bundle } from "../../core/values/bundle.ts";
import type { Change, EntryHead } from "../../producer/journal/records.ts";
import type { Entry } from "../../store/journal.ts";
import type { Message } from "../../store/queue.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import { isUnwritable } from "../../store/unwritable.ts";
import type { History } from "../journal/history.ts";
import { MAX_SAVED_BYTES, tooMuchSaved } from "../journal/limits.ts";
import { HAND_BACK, type Interruption, type RunHost, type SaveContents } from "./run-host.ts";
import { RunNotes } from "./run-notes.ts";

export interface JournalWrite {
  change: Change;
  value?: string | null;
  sends?: readonly Message[];
  /** Saved along with the entry. */
  notes?: readonly Entry[];
  /** The app's statements, to commit in one transaction with the entry. */
  statements?: readonly unknown[];
}

interface Queued extends JournalWrite {
  head: EntryHead;
  entry: Entry;
  resolve(isSaved: boolean): void;
  reject(error: unknown): void;
}

export function sizeOfSave({ entries, sends }: SaveContents): number {
  return [...entries, ...sends].reduce((sum, { body }) => sum + 100 + body.length, 0);
}

function contentsOf(writes: readonly Queued[]): SaveContents {
  return {
    entries: writes.flatMap(({ entry, notes = [] }) => [entry, ...notes]),
    sends: writes.flatMap(({ sends = [] }) => sends),
  };
}

/**
 * Saves a run's entries strictly in order, so that what is stored is always a state that the run
 * was in.
 */
export class JournalWriter {
  readonly #host: RunHost;
  readonly #history: History;
  readonly #onBroken: (interruption: Interruption) => void;
  readonly #queued: Queued[] = [];
  readonly #notes: RunNotes;
  #hasStoredEntry: boolean;
  #isWriting = false;
  #isBroken = false;

  constructor(host: RunHost, history: History, onBroken: (interruption: Interruption) => void) {
    this.#host = host;
    this.#history = history;
    this.#onBroken = onBroken;
    this.#notes = new RunNotes(host, history);
    this.#hasStoredEntry = history.lastSeq > 0;
  }

  get showsUndo(): boolean {
    return this.#hasStoredEntry && !this.#notes.lacksUndoOnCancel;
  }

  /** Resolves to whether it was saved. Rejects only if the app's statements were rejected. */
  write(write: JournalWrite): Promise<boolean> {
    const history = this.#history;
    const { change, value = null, statements } = write;
    const head = { seq: ++history.lastSeq, ...change };
    // Named for its step, so that no two tries of that step can both commit.
    const name =
      statements && change.key ? `${change.key} ${history.timesUndone(change.key)}` : `${head.seq}`;
    const entry = { name, body: bundle(head, [value]) };
    history.bytes += utf8Length(entry.body);
    if (this.#isBroken) return Promise.resolve(false);
    if (history.bytes > MAX_SAVED_BYTES && !history.death) {
      this.#onBroken({ threw: tooMuchSaved() });
      // Work that has an undo is saved all the same, or it could not be undone.
      if (!("hasUndo" in change && change.hasUndo && change.end)) return Promise.resolve(false);
    }
    if (!statements) history.apply(head, value);
    return new Promise((resolve, reject) => {
      this.#queued.push({ ...write, head, entry, resolve, reject });
      if (!this.#isWriting) void this.#writeAll();
    });
  }

  /** Refuses further writes. Those already queued are still saved. */
  close(): void {
    this.#isBroken = true;
  }

  async #writeAll(): Promise<void> {
    this.#isWriting = true;
    while (this.#queued.length > 0) {
      await (this.#queued[0]?.statements
        ? this.#commit(this.#queued.shift() as Queued)
        : this.#save());
    }
    this.#isWriting = false;
  }

  async #save(): Promise<void> {
    let taken: Queued[] = [];
    try {
      await this.#host.save(() => {
        const weigh = (each: Queued): number =>
          each.statements ? Infinity : sizeOfSave(contentsOf([each]));
        taken = this.#queued.splice(0, countFitting(this.#queued, weigh, MAX_REQUEST_SIZE.save));
        return this.#withNotes(taken);
      });
      this.#noteStored();
      for (const { resolve } of taken) resolve(true);
    } catch (error) {
      this.#lose(taken, interruptionFor(error));
    }
  }

  async #commit(write: Queued): Promise<void> {
    try {
      const isApplied = await this.#host.commit(write.statements ?? [], this.#withNotes([write]));
      // It was either refused or applied earlier. End the attempt: the next one reads the journal
      // and sees which.
      if (!isApplied) return this.#lose([write], HAND_BACK);
      this.#noteStored();
      this.#history.apply(write.head, write.value ?? null);
      write.resolve(true);
    } catch (error) {
      if (isUnwritable(error)) return this.#lose([write], HAND_BACK);
      const mayBeApplied = isMillraceError(error, "store_unavailable");
      if (mayBeApplied) return this.#lose([write], { threw: error });
      this.#history.bytes -= utf8Length(write.entry.body);
      write.reject(error);
    }
  }

  #withNotes(writes: readonly Queued[]): SaveContents {
    const { entries, sends } = contentsOf(writes);
    return { entries: [...entries, ...this.#notes.unsaved()], sends };
  }

  #noteStored(): void {
    this.#hasStoredEntry = true;
    this.#notes.noteSaved();
  }

  #lose(taken: readonly Queued[], interruption: Interruption): void {
    this.#break(interruption);
    for (const { resolve } of [...taken, ...this.#queued.splice(0)]) resolve(false);
  }

  #break(interruption: Interruption): void {
    if (!this.#isBroken) this.#onBroken(interruption);
    this.#isBroken = true;
  }
}

/**
 * How a store fault ends an attempt. An outage costs no attempt. A rejected write does, since it would
 * only recur.
 */
export function interruptionFor(storeError: unknown): Interruption {
  return isRejection(storeError) ? { threw: storeError } : HAND_BACK;
}

/** Whether the store refused this write, as opposed to any write for now. */
export function isRejection(storeError: unknown): boolean {
  return isMillraceError(storeError, "store_failed") && !isUnwritable(storeError);
}
