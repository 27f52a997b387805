// After a promise resumes some code, that code reaches its next real wait within about this many
// microtasks, through its helpers, middleware and schemas.
const MICROTASKS = 50;

/** Lets just-resumed code run. No timer is used, so on Workers no other request runs meanwhile. */
export async function flushMicrotasks(): Promise<void> {
  for (let step = 0; step < MICROTASKS; step++) await undefined;
}

/** Resolves once a list that such code adds to has stopped growing. */
export async function untilStable(list: readonly unknown[]): Promise<void> {
  for (let seen = 0; seen < list.length; await flushMicrotasks()) seen = list.length;
}
