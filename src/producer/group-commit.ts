import { systemClock, within } from "../core/support/clock.ts";
import { flushMicrotasks } from "../core/support/microtasks.ts";
import { nextTurn } from "../core/support/next-turn.ts";

// The most that a slow or lost write delays the callers behind it. It is real time, so that a test
// clock which nobody moves cannot hold them for good.
export const LONGEST_WAIT = 10;

/** Calls `onWritten` as soon as the store has answered. Never rejects. */
type Write<Item> = (shard: string, items: Item[], onWritten: () => void) => Promise<void>;

interface UnderWay<Item> {
  /** What has arrived since it began. */
  next?: Item[];
  onWritten?(): void;
}

/** Writes at once to a shard that is idle. What arrives during a write shares the next one. */
export class GroupCommit<Item> {
  readonly #write: Write<Item>;
  readonly #underWay = new Map<string, UnderWay<Item>>();
  #wasLastShared = false;

  constructor(write: Write<Item>) {
    this.#write = write;
  }

  add(shard: string, items: Item[]): void {
    const current = this.#underWay.get(shard);
    if (!current && this.#wasLastShared) void this.#startNextTurn(shard, items);
    else if (!current) this.#start(shard, items);
    else if (current.next) current.next.push(...items);
    else void this.#startAfter(current, shard, items);
  }

  #start(shard: string, items: Item[]): void {
    const current: UnderWay<Item> = {};
    this.#wasLastShared = items.length > 1;
    this.#underWay.set(shard, current);
    void this.#write(shard, items, () => {
      if (current.onWritten) current.onWritten();
      else this.#underWay.delete(shard);
    });
  }

  /** Requests that were answered together come back together, and the first would have a write to itself. */
  async #startNextTurn(shard: string, items: Item[]): Promise<void> {
    this.#underWay.set(shard, { next: items });
    await nextTurn();
    this.#start(shard, items);
  }

  async #startAfter(current: UnderWay<Item>, shard: string, items: Item[]): Promise<void> {
    current.next = items;
    const written = new Promise<void>((resolve) => (current.onWritten = resolve));
    await within(systemClock, LONGEST_WAIT, written, () => {});
    // The callers just answered may have more, and would otherwise always be a write behind.
    await flushMicrotasks();
    await nextTurn();
    this.#start(shard, items);
  }
}
