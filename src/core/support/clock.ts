/** The source of time and timers. Tests replace it with `createTestClock()`. */
export interface Clock {
  /** Milliseconds since 1970. */
  now(): number;
  /** Calls back once after `ms`, which may be any length. Returns a function that cancels it. */
  setTimer(ms: number, callback: () => void): () => void;
}

// setTimeout fires at once when given more than this.
const LONGEST_TIMEOUT = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  setTimer(ms: number, callback: () => void): () => void {
    let handle: ReturnType<typeof setTimeout>;
    const wait = (left: number): void => {
      handle =
        left > LONGEST_TIMEOUT
          ? setTimeout(() => wait(left - LONGEST_TIMEOUT), LONGEST_TIMEOUT)
          : setTimeout(callback, left);
    };
    wait(Math.max(0, ms));
    return () => clearTimeout(handle);
  },
};

export function sleep(clock: Clock, ms: number): Promise<void> {
  return new Promise((resolve) => clock.setTimer(ms, resolve));
}

/** Settles as `work` does or, once `ms` have passed, as `late` does. Leaves no timer behind. */
export async function within<T>(
  clock: Clock,
  ms: number,
  work: T | PromiseLike<T>,
  late: () => T,
): Promise<T> {
  let cancel: (() => void) | undefined;
  const expiry = new Promise<void>((resolve) => {
    cancel = clock.setTimer(ms, resolve);
  });
  try {
    return await Promise.race([work, expiry.then(late)]);
  } finally {
    cancel?.();
  }
}
