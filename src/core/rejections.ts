// Promises can be rejected with one another, in a circle.
const caught = new WeakSet<Promise<unknown>>();

/**
 * For a value from the app's code that nothing will await. If it is a promise, its rejection would end
 * the process. Other thenables are left alone, since asking may start their work.
 */
export function catchRejection(value: unknown, onRejected = (_reason: unknown): void => {}): void {
  try {
    if (!(value instanceof Promise) || caught.has(value)) return;
    caught.add(value);
    value.then(undefined, (reason: unknown) => {
      catchRejection(reason);
      onRejected(reason);
    });
  } catch {
    // A proxy can refuse any look at it.
  }
}
