import type { Event } from "./app/events.ts";

/** Which process holds which jobs, as far as the store's replies have told it. */
export class Holds {
  /** Leases that the store said were lost, when their holder next wrote under them. */
  refused = 0;
  /** By id: what took each lease that the job was seen to lose. */
  readonly losses = new Map<string, string[]>();
  /** By process, then by "id lease". */
  readonly #held = new Map<string, Set<string>>();
  /** As "process id". */
  readonly #stalled = new Set<string>();
  /** The processes whose last stall has not yet excused a start. */
  readonly #excusable = new Set<string>();

  countOf(by: string): number {
    return this.#of(by).size;
  }

  take(by: string, lease: string, ids: string[]): void {
    for (const id of ids) this.#of(by).add(`${id} ${lease}`);
  }

  settle(by: string, { acked, returned, refused }: Event & { type: "settled" }): void {
    const held = this.#of(by);
    for (const [id, lease] of [...acked, ...returned]) held.delete(`${id} ${lease}`);
    for (const [id, lease] of refused) {
      if (!held.delete(`${id} ${lease}`)) continue;
      this.refused++;
      this.#lose(id, this.#wasStalledWith(by, id) ? "a stall" : "a lapse");
    }
  }

  /** The process is frozen or cut off, with what it holds. */
  stall(by: string): void {
    this.#excusable.add(by);
    for (const id of this.#idsOf(by)) this.#stalled.add(`${by} ${id}`);
  }

  /** A freeze can fall between the check of a lease and a start, but only of one start. */
  excuses(by: string, id: string): boolean {
    return this.#wasStalledWith(by, id) && this.#excusable.delete(by);
  }

  #wasStalledWith(by: string, id: string): boolean {
    return this.#stalled.has(`${by} ${id}`);
  }

  /** The process has been killed. */
  bury(by: string): void {
    for (const id of this.#idsOf(by)) this.#lose(id, "a kill");
    this.#held.delete(by);
  }

  #lose(id: string, cause: string): void {
    this.losses.set(id, [...(this.losses.get(id) ?? []), cause]);
  }

  #idsOf(by: string): string[] {
    return Array.from(this.#of(by), (holding) => holding.slice(0, holding.lastIndexOf(" ")));
  }

  #of(by: string): Set<string> {
    if (!this.#held.has(by)) this.#held.set(by, new Set());
    return this.#held.get(by) as Set<string>;
  }
}
