// Code that a promise has just resumed gets to its next real wait within some promise steps, by way of
// its helpers, middleware and schemas.
const QUIET_STEPS = 50;

/** Lets that code run. No timer is used, so on Workers no other request runs meanwhile. */
export async function flushMicrotasks(): Promise<void> {
  for (let step = 0; step < QUIET_STEPS; step++) await undefined;
}

/** Resolves once a list that such code adds to has stopped growing. */
export async function untilStable(list: readonly unknown[]): Promise<void> {
  for (let seen = 0; seen < list.length; await flushMicrotasks()) seen = list.length;
}
