// The promise of a step, which knows whether the handler is still waiting for it.
import { MillraceError } from "../../core/errors.ts";
import { CallStack } from "./call-stack.ts";

type Callback = (value: never) => unknown;

/** What is known of one of the runtime's own functions that settle a promise. */
interface Settler {
  /** How many watched promises were given it. A race gives the same one to all its contestants. */
  holders: number;
  wasCalled: boolean;
}

/** One call of `then`. */
interface Listener {
  /** What the call returned. */
  next: WatchedPromise<unknown>;
  /** These are present if it only passes the outcome on, as `Promise.race` does. */
  resolve?: Settler;
  reject?: Settler;
  onFulfilled?: Callback | null;
  stack?: CallStack;
}

/** A promise's place in what may be a race. */
export interface Contest {
  /** The same for all the contestants. */
  id: object;
  isOver(): boolean;
  /** Works only during `onContest`. */
  captureStack(): CallStack;
}

export interface Watcher {
  /** Called just before the handler awaits the promise, or one derived from it. */
  onAwaited(): void;
  onContest(contest: Contest): void;
  /** Whether to look for races in which no other contestant is watched, at some cost. */
  findsEveryRace: boolean;
}

const settlers = new WeakMap<Callback, Settler>();

function settlerFor(callback: unknown): Settler | undefined {
  if (typeof callback !== "function" || callback.name !== "") return undefined;
  if (!/\{\s*\[native code\]\s*\}\s*$/.test(Function.prototype.toString.call(callback))) {
    return undefined;
  }
  const settler = settlers.get(callback as Callback) ?? { holders: 0, wasCalled: false };
  settlers.set(callback as Callback, settler);
  settler.holders++;
  return settler;
}

function noting<Value, Result>(settler: Settler, callback: (value: Value) => Result) {
  return (value: Value): Result => {
    settler.wasCalled = true;
    return callback(value);
  };
}

/** The promise that it passes the outcome to has settled, so the outcome would go nowhere. */
function isSpent({ resolve, reject }: Listener): boolean {
  return resolve !== undefined && (resolve.wasCalled || reject?.wasCalled === true);
}

/**
 * A run is suspended only for steps that it awaits, and a wait that has lost a race takes no signal.
 * This promise sees both, for itself and for those derived from it with `then`.
 */
export class WatchedPromise<T> extends Promise<T> {
  watcher: Watcher | undefined;
  /** How many `await`s it has had. Those never stop waiting. */
  #awaits = 0;
  #listeners: Listener[] = [];
  #hadListener = false;
  #wasJustAdopted = false;
  #isDeriving = false;

  // `await` and `Promise.race` both start by reading `constructor`. Unless that is `Promise`, they wrap
  // this in a promise of their own, which would hide the race's resolve function.
  static {
    Object.defineProperty(WatchedPromise.prototype, "constructor", {
      get(this: object): unknown {
        if (!(#awaits in this) || this.#isDeriving) return WatchedPromise;
        this.#noteAdopted();
        return Promise;
      },
    });
  }

  /** Counts as an `await`, unless `then` is called straight away. */
  #noteAdopted(): void {
    this.watcher?.onAwaited();
    this.#awaits++;
    this.#wasJustAdopted = true;
    void Promise.resolve().then(() => {
      this.#wasJustAdopted = false;
    });
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise.
  override then<A = T, B = never>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const { watcher } = this;
    watcher?.onAwaited();
    const [resolve, reject] = [settlerFor(onFulfilled), settlerFor(onRejected)];
    if (resolve && this.#wasJustAdopted) this.#awaits--;
    this.#wasJustAdopted = false;
    const next = this.#derive(
      resolve && onFulfilled ? noting(resolve, onFulfilled) : onFulfilled,
      reject && onRejected ? noting(reject, onRejected) : onRejected,
    );
    next.watcher = watcher && { ...watcher, findsEveryRace: false };
    const stack = resolve && watcher?.findsEveryRace ? new CallStack(this.then) : undefined;
    this.#listeners = this.#listeners.filter((each) => !isSpent(each));
    const listener = { next, resolve, reject, onFulfilled, stack };
    this.#listeners.push(listener);
    this.#hadListener = true;
    if (resolve) {
      watcher?.onContest({
        id: resolve,
        isOver: () => isSpent(listener),
        captureStack: () => stack ?? new CallStack(this.then),
      });
    }
    return next;
  }

  #derive<A, B>(
    onFulfilled?: ((value: T) => A | PromiseLike<A>) | null,
    onRejected?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): WatchedPromise<A | B> {
    this.#isDeriving = true;
    const next = super.then(onFulfilled, onRejected);
    this.#isDeriving = false;
    return next as WatchedPromise<A | B>;
  }

  get isAwaited(): boolean {
    return (this.#awaits > 0 || this.#hadListener) && !this.hasLost;
  }

  /** Everything that waited for it was a race that is over. Awaiting it again ends that. */
  get hasLost(): boolean {
    return this.#hasOnly((listener) => isSpent(listener) || listener.next.hasLost);
  }

  /** It has lost, and no callback of the handler's would run if it settled. */
  get isUnheard(): boolean {
    return this.#hasOnly(isSpent);
  }

  #hasOnly(matches: (listener: Listener) => boolean): boolean {
    return this.#awaits === 0 && this.#hadListener && this.#listeners.every(matches);
  }

  /** It is in a race that is not known to be over. */
  get isRacing(): boolean {
    return this.#listeners.some(
      (listener) =>
        !isSpent(listener) &&
        ((listener.resolve?.holders ?? 0) > 1 ||
          listener.stack?.isFromRace ||
          listener.next.isRacing),
    );
  }

  /**
   * Wins the races that it is in, ahead of its outcome, and so learns of those that a promise which
   * is not watched has won: a resolve function reads its argument's `then` only if it is the first.
   */
  claimRaces(): void {
    for (const { resolve, onFulfilled, stack } of this.#listeners) {
      if (!resolve || !stack?.isFromRace) continue;
      let isFirst = false;
      const follow = this.#derive.bind(this);
      onFulfilled?.({
        // biome-ignore lint/suspicious/noThenProperty: it stands in for this promise.
        get then() {
          isFirst = true;
          return follow;
        },
      } as never);
      resolve.wasCalled ||= !isFirst;
    }
  }

  toJSON(): never {
    throw new MillraceError(
      "invalid_value",
      "A value holds a step that was not awaited. Await it first.",
    );
  }

  /** The handler may await this only later, and until then a rejection would end the process. */
  markHandled(): void {
    void this.#derive(undefined, () => {});
  }
}
