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
] as const;

export type StoreObjectOperation = (typeof OPERATIONS)[number] | "migrate";
export type StoreObjectReply<Name extends StoreObjectOperation> = Awaited<
  ReturnType<Required<Store>[Name]>
>;

export interface StoreObjectCall {
  operation: StoreObjectOperation;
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
