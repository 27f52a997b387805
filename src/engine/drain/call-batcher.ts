// Lets workflows' saves and loads share store calls.
import { flushMicrotasks, untilStable } from "../../core/support/microtasks.ts";

export interface PendingCall<Item, Result> {
  item: Item;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

/** Sends in one call the items that arrive together, or while earlier calls are in flight. */
export class CallBatcher<Item, Result> {
  readonly #waiting: PendingCall<Item, Result>[] = [];
  readonly #sendBatch: (waiting: PendingCall<Item, Result>[]) => Promise<void>;
  #free: number;
  #isCollecting = false;

  /** `sendBatch` takes one or more items off the front, before its first await, and settles them. It must not reject. */
  constructor(
    callsAtOnce: number,
    sendBatch: (waiting: PendingCall<Item, Result>[]) => Promise<void>,
  ) {
    this.#free = callsAtOnce;
    this.#sendBatch = sendBatch;
  }

  send(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ item, resolve, reject });
      void this.#flush();
    });
  }

  async #flush(): Promise<void> {
    if (this.#isCollecting || this.#free === 0 || this.#waiting.length === 0) return;
    this.#isCollecting = true;
    this.#free--;
    await untilStable(this.#waiting);
    const sending = this.#sendBatch(this.#waiting);
    this.#isCollecting = false;
    void this.#flush();
    await sending;
    this.#free++;
    // Callers that were just answered often send again at once, and should make the next call.
    await flushMicrotasks();
    await flushMicrotasks();
    void this.#flush();
  }
}
