// The optional store calls that enqueue in the app's own transaction or batch.
import type { MillraceError } from "../core/errors.ts";
import type { EnqueueRequest } from "./queue.ts";
import type { SubscriptionsReply, SubscriptionsRequest } from "./subscriptions.ts";

export interface TransactionRequest extends EnqueueRequest {
  /** The caller's `tx` option, unchecked. */
  tx: unknown;
  /** What `transactions.pin` gave for it. */
  pin?: TransactionPin;
  /** Call this on finding, after the reply, that `tx` had ended and the jobs are not kept. */
  onLate?(error: MillraceError): void;
}

export type InTransaction = Pick<TransactionRequest, "tx" | "pin">;

/** A store's own record of which transaction a connection was in. */
export interface TransactionPin {
  release?(): void;
}

/** The calls that are synchronous. They stand apart, since wrappers expect promises of a store's own. */
export interface TransactionCalls {
  /** Called as an enqueue with `tx` begins, before middleware and validation. It must not throw. */
  pin?(tx: unknown): TransactionPin | undefined;
  /** As `enqueueInTransaction`, for a database that answers at once. */
  enqueueSync?(request: TransactionRequest): string[];
}

export interface BatchRequest extends EnqueueRequest {
  /** The database object whose batch the statements are for, unchecked. */
  db: unknown;
}

export interface BatchReply {
  statements: unknown[];
  /** What `enqueue` would return, from a batch's results; `undefined` if ours are not among them. */
  ids(results: readonly unknown[]): string[] | undefined;
}

/** Enqueueing together with the app's own writes. Only for stores in the app's database. */
export interface StoreJoining {
  /** As `enqueue`, inside the app's open transaction. The core never repeats this call. */
  enqueueInTransaction?(request: TransactionRequest): Promise<string[]>;
  /** As `subscriptions`, inside the app's open transaction, which may hold the only connection. */
  subscriptionsInTransaction?(
    request: SubscriptionsRequest & InTransaction,
  ): Promise<SubscriptionsReply>;
  /** The statements of an `enqueue`, for the app to run in its own batch. Stores nothing. */
  enqueueInBatch?(request: BatchRequest): Promise<BatchReply>;
  readonly transactions?: TransactionCalls;
}
