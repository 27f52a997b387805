import type { ErrorCode } from "../../../../src/core/errors.ts";
import type { Store } from "../../../../src/store/store.ts";

// During a deploy, one release's client meets another's object: only ever add to these shapes.

/** Those that go to one queue's object. */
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
] as const;

export type StoreObjectOperation = (typeof OPERATIONS)[number] | "migrate";
export type StoreObjectReply<Name extends StoreObjectOperation> = Awaited<ReturnType<Store[Name]>>;

export interface StoreObjectCall {
  operation: StoreObjectOperation;
  /** The time to use, when the client has a clock of its own. */
  now?: number;
  /** The client has put this queue in the directory. */
  isListed?: boolean;
}

/** Errors travel as data, because RPC drops their class and, on older dates, their code. */
export type StoreObjectResponse =
  | string
  | { error: { code: ErrorCode; message: string } }
  /** The object has never held anything, and stores nothing until it is listed. */
  | { isUnlisted: true };

export interface StoreStub {
  /** The request and the reply are JSON: RPC takes far longer to copy thousands of small objects. */
  perform(call: StoreObjectCall, request: string): Promise<StoreObjectResponse>;
  addQueue(queue: string): Promise<void>;
  listQueues(): Promise<string[]>;
}

/** The object that knows which queues exist. No queue can have this name. */
export const DIRECTORY = "~queues";
