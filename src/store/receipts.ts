// A store that `keepsReceipts` knows a repeated call even when the jobs no longer show its first try:
//
// - An enqueue passes over a job that has since been deleted, or that replaced another, and answers
//   as it first did. A child is stored again, since that is how a retried parent gets it back.
// - A call with a `token` changes nothing a second time, and answers as it first did.
import { newJobId, newToken } from "../core/job/id.ts";
import { MINUTE } from "../core/support/duration.ts";

/** How long after a call its repeats are known. Ours come within a minute, or two over HTTP. */
export const RECEIPT_LIFE = 10 * MINUTE;

export interface StoreReceipts {
  /** Whether a repeat within ten minutes is harmless, whatever has become of its jobs since. */
  readonly keepsReceipts?: boolean;
}

/** It sorts by age, so that a store finds the oldest receipts first. */
export function newCallToken(): string {
  return newJobId("").slice(0, -1);
}

/** In an idempotency key, this and a call's token say that the key is only there for our own repeats. */
export const CALL_KEY_MARK = "millrace_call_";
export const CALL_TOKEN_LENGTH = 23;

/** For a request over HTTP, whose repeat gets new job ids. A receipt holds this key once its job is gone. */
export function newCallKey(): string {
  return CALL_KEY_MARK + newCallToken() + newToken();
}
