// What only the call stack can tell about the handler's promises. Where stacks are not written as
// V8 writes them, it tells nothing, and its callers do without.

const FRAMES = 30;

/** Where a function was called from. It is formatted only when asked, which is most of its cost. */
export class CallStack {
  readonly #holder: { stack?: unknown } = {};

  /** Starts at the caller of `callee`, which must be running. */
  constructor(callee: (...args: never[]) => unknown) {
    const limit: unknown = Reflect.get(Error, "stackTraceLimit");
    Reflect.set(Error, "stackTraceLimit", FRAMES);
    Reflect.get(Error, "captureStackTrace")?.(this.#holder, callee);
    Reflect.set(Error, "stackTraceLimit", limit);
  }

  /** Whether the caller was `Promise.race` or `Promise.any` itself. */
  get isFromRace(): boolean {
    return /^.*\n\s*at (Promise|Function)\.(race|any) \(<anonymous>\)/.test(this.#text);
  }

  /** Its place in each `Promise.all` or the like that awaits the caller, innermost first. */
  get branch(): string {
    return this.#text.match(/\bPromise\.\w+ \(index:? ?\d+\)/g)?.join() ?? "";
  }

  get #text(): string {
    return String(this.#holder.stack);
  }
}
