// A letter is a message to a workflow: a signal, or a child's report of how it ended. Each has a
// weight, and a waiting job names the total weight that wakes it. So a parent is woken once for all
// its children.
import { newJobId } from "../../core/job/id.ts";
import { decodeParent } from "../../core/job/parent.ts";
import type { Fault } from "../../core/job/step-error.ts";
import { bundle, unbundle } from "../../core/values/bundle.ts";
import type { Letter, StoredEntry } from "../../store/journal.ts";

/** Starts the name of every letter, and sorts after the names of a run's own entries. */
export const LETTERS = "~";
/** The weight of a letter that must not wait for others: more than a run can have children outstanding. */
export const URGENT = 1_000_000;

interface Head {
  weight: number;
  /** Puts letters that arrived in one millisecond in order. */
  order: string;
  signal?: string;
  child?: string;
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

/** Letters with one `identity` are stored once. */
export function signalLetter(
  job: string,
  signal: string,
  value: string | null,
  identity?: string,
): Letter {
  const order = newJobId("");
  return letter(job, identity ?? order, { weight: URGENT, order, signal }, value);
}

export interface Report extends Pick<Head, "error" | "isByParent"> {
  child: string;
  /** As stored with the child. */
  parent: string | null | undefined;
  /** New for each time that the child ends, and rising. */
  order: string;
  result?: string | null;
}

/** `undefined` if no parent is listening. */
export function reportLetter(report: Report): Letter | undefined {
  const { child, parent, order, result, error, isByParent } = report;
  if (!parent) return undefined;
  const { id, policy } = decodeParent(parent);
  if (policy === "detached") return undefined;
  const weight = isByParent || (error && policy === "fail-fast") ? URGENT : 1;
  // A stack for each of 10,000 children would fill the journal. The child keeps its own.
  const brief = error && { name: error.name, message: error.message, code: error.code, child };
  return letter(id, order, { weight, order, child, error: brief, isByParent }, result ?? null);
}
