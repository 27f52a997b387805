// A letter is a message to a workflow: a signal, a child's report of how it ended, or a reminder from
// its own handler. Each has a weight, and a waiting job names the total weight that wakes it. So a
// parent is woken once for all its children.
import { newJobId } from "../../core/job/id.ts";
import { decodeParent } from "../../core/job/parent.ts";
import type { Fault } from "../../core/job/step-error.ts";
import { utf8Length } from "../../core/support/bytes.ts";
import { bundle, unbundle } from "../../core/values/bundle.ts";
import { fitCauses, type JobError } from "../../core/values/error-record.ts";
import { type Entry, LETTERS, type Letter, type StoredEntry } from "../../store/journal.ts";

/** The weight of a letter that must not wait for others: more than a run can have children outstanding. */
export const URGENT = 1_000_000;
/** The weight of a reminder. It wakes even a run that is only sleeping, which a small signal does not. */
export const REMINDER = 16 * URGENT;

/** A signal weighs in proportion to its size, so that a limit on a job's mail is one on its signals' bytes. */
export function weightOfBytes(bytes: number): number {
  return Math.round(URGENT * Math.max(1, bytes / 256));
}

/** What a handler did after its run was suspended. See `plain-awaits.ts`. */
export interface Reminder {
  /** Tells apart the runs that one job has had. */
  life: string;
  /** Of the run's last entry at the time. */
  seq: number;
  actions: string[];
  /** How long a replay waits for them. */
  patience: number;
}

interface Head {
  weight: number;
  /** Puts letters that arrived in one millisecond in order. */
  order: string;
  signal?: string;
  child?: string;
  reminder?: Reminder;
  isReceipt?: true;
  error?: Fault;
  /** The child was cancelled along with its parent, or by a sibling's failure. */
  isByParent?: boolean;
}

export interface ReadLetter extends Head {
  name: string;
  at: number;
  value: string | null;
}

export function readLetter({ name, at, body }: StoredEntry): ReadLetter {
  const { head, values } = unbundle<Head>(body);
  return { ...head, name, at, value: values[0] ?? null };
}

function letter(job: string, name: string, head: Head, value: string | null): Letter {
  return { job, name: LETTERS + name, weight: head.weight, body: bundle(head, [value]) };
}

const HEAD_BYTES = 100;

/** Letters with one `identity` are stored once. */
export function signalLetter(
  job: string,
  signal: string,
  value: string | null,
  identity?: string,
): Letter {
  const order = newJobId("");
  const weight = weightOfBytes(HEAD_BYTES + utf8Length(signal + (value ?? "")));
  return letter(job, identity ?? order, { weight, order, signal }, value);
}

/** What stands in for a signal that has been read and deleted, so that a repeat of it is still dropped. */
export function receiptFor({ name, order }: ReadLetter): Entry {
  return { name, body: bundle({ weight: 0, order, isReceipt: true } satisfies Head, [null]) };
}

export function reminderLetter(job: string, reminder: Reminder): Letter {
  const order = newJobId("");
  return letter(job, order, { weight: REMINDER, order, reminder }, null);
}

export interface Report extends Pick<Head, "error" | "isByParent"> {
  child: string;
  /** As stored with the child. */
  parent: string | null | undefined;
  /** New for each time that the child ends, and rising. */
  order: string;
  result?: string | null;
}

// Under collect-all, the errors of 10,000 children must fit in one journal.
const MAX_COLLECTED_BYTES = 1200;

/** Leaves out the stack, which the child keeps, and what would be taken for the parent's own. */
function briefly(error: Fault & Partial<JobError>, child: string, isCollected: boolean): Fault {
  const { attempt: _, at: __, stack: ___, step: ____, ...rest } = error;
  return fitCauses({ ...rest, child }, isCollected ? MAX_COLLECTED_BYTES : Infinity);
}

/** `undefined` if no parent is listening. */
export function reportLetter(report: Report): Letter | undefined {
  const { child, parent, order, result, error, isByParent } = report;
  if (!parent) return undefined;
  const { id, policy } = decodeParent(parent);
  if (policy === "detached") return undefined;
  const weight = isByParent || (error && policy === "fail-fast") ? URGENT : 1;
  const brief = error && briefly(error, child, policy === "collect-all");
  return letter(id, order, { weight, order, child, error: brief, isByParent }, result ?? null);
}
