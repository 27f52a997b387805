// The RPC between `durableStore()` and `MillraceStore`. During a deploy the two can be on different
// releases, so only ever add to these shapes.

import type { ErrorCode } from "../../../../src/core/errors.ts";
import type { Store } from "../../../../src/store/store.ts";

/** The store operations that are forwarded to one queue's object. */
export const OPERATIONS = [
  "enqueue",
  "claim",
  "ack",
  "retry",
  "extend",
  "sweep",
  "outbox",
  "get",
  "list",
  "states",
  "stats",
  "cancel",
  "revive",
  "amend",
  "purge",
  "outlived",
  "configure",
  "schedules",
  "changeSchedules",
  "save",
  "journal",
  "deliver",
  "deliverToEach",
  "bookmark",
  "metrics",
  "dumpJobs",
  "dumpOutbox",
  "restore",
  "inspect",
  "reopen",
  "continueAs",
  "forgive",
  "subscriptions",
  "changeSubscriptions",
  "prune",
  "discard",
  "append",
  "publish",
  "readStream",
  "dumpPieces",
  "restorePieces",
  "setLeaseEnds",
  "regain",
  "queueValues",
] as const;

export type StoreObjectOperation = (typeof OPERATIONS)[number] | "migrate";
export type StoreObjectReply<Name extends StoreObjectOperation> = Awaited<
  ReturnType<Required<Store>[Name]>
>;

/** Names a call, given its request as JSON. There, a quote inside a value is always escaped. */
export function nameOfCall(
  operation: StoreObjectOperation,
  request: string,
): StoreObjectCall["operation"] {
  const field = (operation === "list" ? /"(tag|key|since|until)":/ : /"(tags)":/).exec(request);
  return field ? `${operation} with ${field[1]}` : operation;
}

/** Any other name is left as it is, and so refused: it has a field that is newer than this object. */
export function operationOf(name: StoreObjectCall["operation"]): StoreObjectOperation {
  return name.replace(/ with (tags?|key|since|until)$/, "") as StoreObjectOperation;
}

export interface StoreObjectCall {
  /** With a field that an older object would ignore, it has a name which that object refuses. */
  operation: StoreObjectOperation | `${StoreObjectOperation} with ${string}`;
  /** The time to use, when the client has a clock of its own. */
  now?: number;
  /** The client has put this queue in the directory. */
  isListed?: boolean;
  /** Asks for the rows read. An older object gives the reply alone. */
  isMetered?: boolean;
}

/**
 * Errors travel as data, because RPC drops their class and, on older compatibility dates, their
 * code.
 */
export type StoreObjectResponse =
  | string
  | { reply: string; rowsRead: number }
  | { error: { code: ErrorCode; message: string } }
  /** The object is empty, and will store nothing until the client adds its queue to the directory. */
  | { isUnlisted: true };

export interface StoreStub {
  /** The request and the reply are JSON: RPC takes far longer to copy thousands of small objects. */
  perform(call: StoreObjectCall, request: string): Promise<StoreObjectResponse>;
  addQueue(queue: string): Promise<void>;
  listQueues(): Promise<string[]>;
}

/** The object that knows which queues exist. No queue can have this name. */
export const DIRECTORY = "~queues";
