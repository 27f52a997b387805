// Indexes the signals and children's reports that a run has read.
import type { ReadLetter, Reminder } from "../../producer/journal/letters.ts";

function inOrderOfArrival(a: ReadLetter, b: ReadLetter): number {
  return a.at - b.at || (a.order < b.order ? -1 : 1);
}

/** The letters that a run has read. */
export class Mailbox {
  /** Their weight in all, as the store counts it. */
  mail = 0;
  readonly reminders: Reminder[] = [];
  /** The identities of the callback URLs whose steps a retry has forgotten. */
  readonly revoked = new Set<string>();
  readonly #byName = new Map<string, ReadLetter>();
  readonly #signals = new Map<string, ReadLetter[]>();
  readonly #reports = new Map<string, ReadLetter[]>();
  readonly #taken = new Set<string>();
  readonly #passedOver = new Set<string>();

  get(name: string): ReadLetter | undefined {
    return this.#byName.get(name);
  }

  add(letter: ReadLetter): void {
    this.#byName.set(letter.name, letter);
    this.mail += letter.weight;
    if (letter.reminder) this.reminders.push(letter.reminder);
    const sender = letter.child ?? letter.signal;
    if (sender === undefined) return;
    const lists = letter.child ? this.#reports : this.#signals;
    const list = lists.get(sender) ?? [];
    lists.set(sender, list);
    const place = list.findLastIndex((other) => inOrderOfArrival(other, letter) < 0) + 1;
    list.splice(place, 0, letter);
  }

  /** In order of arrival. */
  all(): ReadLetter[] {
    return [...this.#byName.values()].sort(inOrderOfArrival);
  }

  noteTaken(name: string): void {
    this.#taken.add(name);
  }

  isTaken(name: string): boolean {
    return this.#taken.has(name);
  }

  /** Keeps a signal from the waits of this attempt, and leaves it for later ones. */
  passOver(name: string): void {
    this.#passedOver.add(name);
  }

  /**
   * The first signal with one of these names that no wait has taken, if it came by `until`. A later
   * one is left for the next wait.
   */
  nextSignal(signals: readonly string[], until = Infinity): ReadLetter | undefined {
    const firsts = signals.flatMap((signal) => {
      const list = this.#signals.get(signal) ?? [];
      while (list[0] && (this.isTaken(list[0].name) || this.#passedOver.has(list[0].name)))
        list.shift();
      return list.slice(0, 1);
    });
    return firsts.sort(inOrderOfArrival).find(({ at }) => at <= until);
  }

  successOf(child: string): ReadLetter | undefined {
    return this.#reports.get(child)?.find(({ error }) => !error);
  }

  /** A child that has been retried can fail more than once. */
  failuresOf(child: string): ReadLetter[] {
    return this.#reports.get(child)?.filter(({ error }) => error) ?? [];
  }
}
