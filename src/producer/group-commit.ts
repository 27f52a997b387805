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
    if (current?.next) current.next.push(...items);
    else if (current || this.#wasLastShared) void this.#startLater(shard, items, current);
    else this.#start(shard, items);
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

  async #startLater(shard: string, items: Item[], current?: UnderWay<Item>): Promise<void> {
    this.#underWay.set(shard, { next: items });
    if (current) {
      const written = new Promise<void>((resolve) => (current.onWritten = resolve));
      await within(systemClock, LONGEST_WAIT, written, () => {});
      await flushMicrotasks();
    }
    // Callers that were answered together come back together. Without this turn they would be split
    // between two writes.
    await nextTurn();
    this.#start(shard, items);
  }
}
