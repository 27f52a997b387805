// What is left of a journal when its job continues with a new input.

import { MINUTE } from "../../core/support/duration.ts";
import { type ReadLetter, receiptFor } from "../../producer/journal/letters.ts";
import { GENERATION, generationIn, noteOf } from "../../producer/journal/notes.ts";
import { type ContinueRequest, LETTERS } from "../../store/journal.ts";
import { callbackIn } from "./callbacks.ts";
import type { Mailbox } from "./mailbox.ts";

const RECEIPTS_WITH_KEYS = 1000;
const CALLBACKS_KEPT = 1000;
// A signal with no key is repeated only by its sender's retry after a lost reply.
const RECEIPTS_WITHOUT_KEYS = { most: 100, keptFor: 2 * MINUTE };

/** `untold` names the signals that a wait has taken, but that the handler has not been given. */
export function nextJournal(
  mailbox: Mailbox,
  untold: ReadonlySet<string | undefined>,
  now: number,
): Pick<ContinueRequest, "letters" | "weight" | "entries"> {
  const isUnread = ({ signal, name }: ReadLetter): boolean =>
    signal !== undefined && (!mailbox.isTaken(name) || untold.has(name));
  const all = mailbox.all();
  const isOpenCallback = (letter: ReadLetter): boolean => {
    const callback = callbackIn(letter);
    return !!callback && callback.expiresAt > now && !mailbox.revoked.has(callback.identity);
  };
  const callbacks = new Set(all.filter(isOpenCallback).slice(-CALLBACKS_KEPT));
  const spent = all.filter((letter) => !isUnread(letter) && !callbacks.has(letter));
  const remembered = toRemember(spent, now);
  // A URL that is kept must stay used.
  for (const note of callbacks) {
    const use = mailbox.get(LETTERS + callbackIn(note)?.identity);
    if (use) remembered.add(use);
  }
  const deleted = spent.filter((letter) => !(letter.isReceipt && remembered.has(letter)));
  return {
    letters: deleted.map(({ name }) => name),
    weight: deleted.reduce((sum, { weight }) => sum + weight, 0),
    entries: [
      noteOf(GENERATION, generationIn(mailbox) + 1),
      ...deleted.filter((letter) => remembered.has(letter)).map(receiptFor),
    ],
  };
}

function toRemember(spent: readonly ReadLetter[], now: number): Set<ReadLetter> {
  const signals = spent.filter(({ signal, isReceipt }) => signal !== undefined || isReceipt);
  const hasKey = ({ name, order }: ReadLetter): boolean => name !== LETTERS + order;
  const { most, keptFor } = RECEIPTS_WITHOUT_KEYS;
  return new Set([
    ...signals.filter(hasKey).slice(-RECEIPTS_WITH_KEYS),
    ...signals.filter((each) => !hasKey(each) && each.at > now - keptFor).slice(-most),
  ]);
}
