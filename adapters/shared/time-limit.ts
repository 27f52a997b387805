// Aborts database requests that hang.

import { CALL_TIME_LIMIT } from "../../src/store/retry.ts";

/** Slightly longer than the core's own timeout, so that the error reported is always the core's. */
export const ABORT_AFTER: number = CALL_TIME_LIMIT + 500;

/** Ends a request that hangs, which would otherwise hold one of a Worker's six connections. */
export async function withAbortTimeout<T>(
  request: (signal: AbortSignal) => PromiseLike<T>,
): Promise<T> {
  // The timer of AbortSignal.timeout cannot be cleared, and would keep a Durable Object awake.
  const controller = new AbortController();
  const timer = setTimeout(() => controller.abort(), ABORT_AFTER);
  try {
    return await request(controller.signal);
  } finally {
    clearTimeout(timer);
  }
}
