// Indexes the signals and children's reports that a run has read.
import type { ReadLetter } from "./letters.ts";

function inOrderOfArrival(a: ReadLetter, b: ReadLetter): number {
  return a.at - b.at || (a.order < b.order ? -1 : 1);
}

/** The letters that a run has read. */
export class Mailbox {
  /** Their weight in all, as the store counts it. */
  mail = 0;
  readonly #byName = new Map<string, ReadLetter>();
  readonly #signals = new Map<string, ReadLetter[]>();
  readonly #reports = new Map<string, ReadLetter[]>();
  readonly #taken = new Set<string>();

  get(name: string): ReadLetter | undefined {
    return this.#byName.get(name);
  }

  add(letter: ReadLetter): void {
    this.#byName.set(letter.name, letter);
    this.mail += letter.weight;
    const lists = letter.child ? this.#reports : this.#signals;
    const sender = letter.child ?? (letter.signal as string);
    const list = lists.get(sender) ?? [];
    lists.set(sender, list);
    const place = list.findLastIndex((other) => inOrderOfArrival(other, letter) < 0) + 1;
    list.splice(place, 0, letter);
  }

  noteTaken(name: string): void {
    this.#taken.add(name);
  }

  /** The first signal with one of these names that no wait has taken. */
  nextSignal(signals: readonly string[]): ReadLetter | undefined {
    const firsts = signals.flatMap((signal) => {
      const list = this.#signals.get(signal) ?? [];
      while (list[0] && this.#taken.has(list[0].name)) list.shift();
      return list.slice(0, 1);
    });
    return firsts.sort(inOrderOfArrival)[0];
  }

  successOf(child: string): ReadLetter | undefined {
    return this.#reports.get(child)?.find(({ error }) => !error);
  }

  /** A child that has been retried can fail more than once. */
  failuresOf(child: string): ReadLetter[] {
    return this.#reports.get(child)?.filter(({ error }) => error) ?? [];
  }
}
