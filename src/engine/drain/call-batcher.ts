import { gathered, quiet } from "../../core/support/quiet.ts";

export interface Rider<Order, Answer> {
  order: Order;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/** Lets orders that come together, or while the calls before are under way, share a call. */
export class Shuttle<Order, Answer> {
  readonly #waiting: Rider<Order, Answer>[] = [];
  readonly #carry: (waiting: Rider<Order, Answer>[]) => Promise<void>;
  #free: number;
  #isBoarding = false;

  /** `carry` takes one or more riders off the front at once, and settles them. It must not reject. */
  constructor(callsAtOnce: number, carry: (waiting: Rider<Order, Answer>[]) => Promise<void>) {
    this.#free = callsAtOnce;
    this.#carry = carry;
  }

  send(order: Order): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.#waiting.push({ order, resolve, reject });
      void this.#depart();
    });
  }

  async #depart(): Promise<void> {
    if (this.#isBoarding || this.#free === 0 || this.#waiting.length === 0) return;
    this.#isBoarding = true;
    this.#free--;
    await gathered(this.#waiting);
    const carrying = this.#carry(this.#waiting);
    this.#isBoarding = false;
    void this.#depart();
    await carrying;
    this.#free++;
    // Those just answered are about to come back, and should not miss the next call.
    await quiet();
    await quiet();
    void this.#depart();
  }
}
