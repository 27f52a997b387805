import { expect } from "vitest";

/** What each subscriber must and must not get. It knows only which code ran when, and not the store. */
export class Promises {
  /** Published while running code declared the subscriber, as some has ever since. */
  #owed = [];
  /** Published after a sweep without the subscriber, and no code has declared it since. */
  #barred = [];
  #removed = new Set();

  /** Events of one `line` must arrive in order. */
  published(event, line, declared) {
    for (const name of new Set(declared)) this.#owed.push({ name, event, line });
    for (const name of this.#removed) this.#barred.push({ name, event });
  }

  /** No running code declares these any more. */
  stopped(names) {
    this.#owed = this.#owed.filter(({ name }) => !names.includes(name));
  }

  /** `absent` are the jobs of the sweeper's service that no running code subscribes. */
  swept(declared, absent) {
    for (const name of absent) this.#removed.add(name);
    this.repeated(declared);
  }

  /** A declaration, even one that arrives late, may deliver what was held. */
  repeated(names) {
    for (const name of names) this.#removed.delete(name);
    this.#barred = this.#barred.filter(({ name }) => !names.includes(name));
  }

  bars(name, event) {
    return this.#barred.some((each) => each.name === name && each.event === event);
  }

  /** `deliveries` are oldest first. */
  expectKept(deliveries) {
    const label = ({ name, event }) => `${name} gets ${event}`;
    const made = deliveries.map(label);
    expect(made, "no delivery is doubled").toEqual([...new Set(made)]);
    expect(
      this.#owed.map(label).filter((each) => !made.includes(each)),
      "lost",
    ).toEqual([]);
    expect(
      this.#barred.map(label).filter((each) => made.includes(each)),
      "barred",
    ).toEqual([]);
    const ordered = this.#owed.filter(({ line }) => line);
    for (const own of Map.groupBy(ordered, ({ name, line }) => name + line).values()) {
      const expected = own.map(label);
      expect(
        made.filter((each) => expected.includes(each)),
        "a key's order",
      ).toEqual(expected);
    }
  }
}
