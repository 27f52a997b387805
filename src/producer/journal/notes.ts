// Notes are facts about a whole run. They are stored as letters with no weight, which releases that
// do not know them pass over. Stored runs depend on these names: only ever add to them.
import { bundle } from "../../core/values/bundle.ts";
import type { NumberedLetter } from "../../store/admin.ts";
import { type Entry, LETTERS } from "../../store/journal.ts";
import type { ReadLetter } from "./letters.ts";

/** Tells a client that lacks the job's definition that it has `undoOnCancel`. */
export const UNDO_ON_CANCEL = `${LETTERS}undoOnCancel`;
/** The run has been warned of its length. */
export const IS_LONG = `${LETTERS}long`;
/** How many times the job has continued with a new input. */
export const GENERATION = `${LETTERS}generation`;

// The store numbers these two with the job's revivals, so each speaks to one life of the job only.
const CANCEL = `${LETTERS}cancel `;
export const RETRY = `${LETTERS}retry `;

/** The letters that a run has read, by name. */
interface Mailbox {
  get(name: string): ReadLetter | undefined;
}

export interface Cancellation {
  isByParent: boolean;
}

export function noteOf(name: string, value: unknown = true): Entry {
  return { name, body: bundle({ weight: 0, order: "" }, [JSON.stringify(value)]) };
}

function read<Value>(mailbox: Mailbox, name: string): Value | undefined {
  const value = mailbox.get(name)?.value;
  return value ? JSON.parse(value) : undefined;
}

export function generationIn(mailbox: Mailbox): number {
  return read(mailbox, GENERATION) ?? 0;
}

/** Keeps a cancel from cutting short the undos of a run that has died, until the job is retried. */
export function undoingNote(revivals: number): Entry {
  return noteOf(UNDO_ON_CANCEL + revivals);
}

export function cancelNote(cancellation: Cancellation): NumberedLetter {
  return noteOf(CANCEL, cancellation);
}

export function cancellationIn(mailbox: Mailbox, revivals = 0): Cancellation | undefined {
  return read(mailbox, CANCEL + revivals);
}

/** `key` is that of the first step to run again. */
export function retryNote(key: string): NumberedLetter {
  return noteOf(RETRY, key);
}

export function retriedFrom(mailbox: Mailbox, revivals: number): string | undefined {
  return read(mailbox, RETRY + revivals);
}
