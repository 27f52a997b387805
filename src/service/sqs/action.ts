// What an SQS action is given, and what it gives back.
import type { Scope } from "../http/auth/caller.ts";
import type { ServiceCall } from "../http/route.ts";
import type { SqsSettings } from "./options.ts";

/** An authenticated request, with the endpoint's options. */
export interface SqsCall extends ServiceCall, SqsSettings {
  /** Aborted once nobody waits for the answer. */
  signal: AbortSignal;
  /** The URL of a queue, as this caller reaches it. Its last segment is the name. */
  queueUrl(name: string): string;
}

export interface Action {
  /** The caller needs one of these, or `admin`. `run` checks the caller's queues. */
  scopes: readonly [Scope, ...Scope[]];
  /** It may wait for messages, beyond the `timeout` option. */
  isLongPoll?: true;
  /** `body` is the request's JSON, unchecked. Any `MillraceError` is answered as an SQS error. */
  run(call: SqsCall, body: unknown): Promise<object>;
}
