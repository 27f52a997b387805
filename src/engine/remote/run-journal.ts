// A remote run's journal, for one request. The service remembers nothing between requests, so each
// entry carries the journal's totals, and is named to sort before all older ones. Saving a step then
// reads only the newest few, if they were written under its own lease: between two leases, a handler
// may have added entries that sort elsewhere.

import type { MillraceError } from "../../core/errors.ts";
import { utf8Length } from "../../core/support/bytes.ts";
import { fastHash } from "../../core/support/digest.ts";
import { bundle, unbundle } from "../../core/values/bundle.ts";
import { readEntries } from "../../producer/journal/entries.ts";
import {
  type Change,
  type EntryHead,
  parseKey,
  type StepRecord,
} from "../../producer/journal/records.ts";
import type { Entry, JournalReply, JournalRequest } from "../../store/journal.ts";
import type { Refusal } from "../../store/queue.ts";
import { History } from "../journal/history.ts";
import { MAX_SAVED_BYTES, MAX_STEPS, tooManySteps, tooMuchSaved } from "../journal/limits.ts";
import type { Lease } from "./refusals.ts";
import type { RemoteDeps } from "./shard.ts";

/** As of an entry, whose own bytes are left out. Stored runs depend on this shape: only ever add to it. */
interface Totals {
  steps: number;
  bytes: number;
  /** Of the step that began last. */
  nth: number;
  /** The earliest that the next step can have begun. */
  begunAt: number;
  /** How many entries were added by `decide`. */
  decisions: number;
  /** A hash of the lease, if its next save needs nothing from before that lease. */
  holder?: string;
}

type Head = EntryHead & { totals?: Totals };

const NEWEST_BYTES = 32 * 1024;
// Saves that race leave each other out of the totals, so all is counted afresh at each multiple of this.
const RECOUNT_BYTES = 2 * 1024 * 1024;

function countdown(count: number): string {
  return String(99_999_999 - count);
}

/**
 * A worker times its steps on its own clock, and a retry goes by their order. So none may seem to
 * have begun before an earlier step did, or before the end of a sleep, a wait or a failure.
 */
function earliestAfter(
  key: string,
  { startedAt = 0, finishedAt, end }: Partial<StepRecord>,
): number {
  const mayOverlap = parseKey(key).kind === "step" && end === "succeeded";
  return mayOverlap ? startedAt : (finishedAt ?? startedAt);
}

export class RunJournal {
  /** After `readNewest`, it may have only the latest steps, and no letters. */
  readonly history = new History();
  readonly #deps: RemoteDeps;
  readonly #queue: string;
  readonly #held: Lease;
  #totals: Totals = { steps: 0, bytes: 0, nth: 0, begunAt: 0, decisions: 0 };

  private constructor(deps: RemoteDeps, queue: string, { id, lease }: Lease) {
    this.#deps = deps;
    this.#queue = queue;
    this.#held = { id, lease };
  }

  static async readAll(deps: RemoteDeps, queue: string, held: Lease): Promise<RunJournal> {
    const journal = new RunJournal(deps, queue, held);
    let newest: Entry | undefined;
    await readEntries(
      (request) => journal.#ask(request),
      { queue, ids: [held.id] },
      (entry) => {
        newest ??= entry;
        journal.history.read(entry);
      },
    );
    return journal.#count(newest);
  }

  static async readNewest(deps: RemoteDeps, queue: string, held: Lease): Promise<RunJournal> {
    const journal = new RunJournal(deps, queue, held);
    const { history } = journal;
    const { entries, more } = await journal.#ask({ maxBytes: NEWEST_BYTES });
    const [newest] = entries;
    if (!more) {
      for (const entry of entries) history.read(entry);
      return journal.#count(newest);
    }
    const holder = fastHash(held.lease);
    const { totals, seq } = headOf(newest as Entry);
    if (totals?.holder !== holder) return RunJournal.readAll(deps, queue, held);
    const bytes = totals.bytes + utf8Length((newest as Entry).body);
    if (Math.floor(bytes / RECOUNT_BYTES) > Math.floor(totals.bytes / RECOUNT_BYTES))
      return RunJournal.readAll(deps, queue, held);
    for (const entry of entries) {
      const head = headOf(entry);
      // What a revival left of the steps before it cannot be told from these alone.
      if (head.totals?.holder !== holder || head.key === undefined) break;
      history.read(entry);
    }
    history.complete().lastSeq = Math.max(history.lastSeq, seq);
    journal.#totals = { ...totals, bytes };
    return journal;
  }

  /** The fields that place a new step after all others. */
  beginning(at: number): { startedAt: number; nth: number } {
    return { startedAt: Math.max(at, this.#totals.begunAt), nth: this.#totals.nth + 1 };
  }

  /** The limit that this change would pass, if any. */
  limitPassedBy(change: Change, value: string | null): MillraceError | undefined {
    const { totals, entry } = this.#prepare(change, value, "");
    if (totals.steps > MAX_STEPS) return tooManySteps();
    return totals.bytes + utf8Length(entry.body) > MAX_SAVED_BYTES ? tooMuchSaved() : undefined;
  }

  /** Saves a change that holds whatever else is being saved meanwhile. */
  add(change: Change, value: string | null = null): Promise<Refusal | undefined> {
    const { decisions } = this.#totals;
    const what = change.key ?? ("death" in change ? "death" : "revived");
    const name = `!${countdown(decisions)} ${countdown(this.history.lastSeq + 1)} ${what}`;
    return this.#save(this.#prepare(change, value, name));
  }

  /**
   * Saves a change that rests on all that was read, such as the taking of a signal. Requests that race
   * give their entries one name, so the store keeps only the first. The others must read again.
   */
  async decide(change: Change): Promise<Refusal | "overtaken" | undefined> {
    const place = `!${countdown(++this.#totals.decisions)}`;
    const prepared = this.#prepare(change, null, `${place}#`);
    const refused = await this.#save(prepared);
    if (refused) return refused;
    const { entries } = await this.#ask({ after: `${place}!`, maxBytes: 1 });
    return entries[0]?.body === prepared.entry.body ? undefined : "overtaken";
  }

  #prepare(change: Change, value: string | null, name: string): Prepared {
    // The save of a step that is between attempts must find its record, however old that is.
    const isRetrying = [...this.history.steps].some(
      ([key, { end }]) => !end && key !== change.key && parseKey(key).kind === "step",
    );
    const totals = { ...this.#totals, holder: isRetrying ? undefined : fastHash(this.#held.lease) };
    if (change.key !== undefined) {
      totals.begunAt = Math.max(totals.begunAt, earliestAfter(change.key, change));
      if (change.nth !== undefined) {
        totals.steps++;
        totals.nth = change.nth;
      }
    }
    const head = { seq: this.history.lastSeq + 1, ...change };
    return { head, value, totals, entry: { name, body: bundle({ ...head, totals }, [value]) } };
  }

  async #save({ head, value, totals, entry }: Prepared): Promise<Refusal | undefined> {
    this.history.apply(head, value);
    // A revival forgets steps, and they no longer count.
    if ("revived" in head) {
      totals.steps = this.history.steps.size;
      entry.body = bundle({ ...head, totals });
    }
    const saves = [{ ...this.#held, entries: [entry], sends: [] }];
    return (await this.#deps.client.call((store) => store.save({ queue: this.#queue, saves })))[0];
  }

  #count(newest: Entry | undefined): this {
    const { steps, bytes, lastNth: nth } = this.history.complete();
    const decisions = (newest && headOf(newest).totals?.decisions) ?? 0;
    let begunAt = 0;
    for (const [key, saved] of steps) begunAt = Math.max(begunAt, earliestAfter(key, saved));
    this.#totals = { steps: steps.size, bytes, nth, begunAt, decisions };
    return this;
  }

  #ask(request: Pick<JournalRequest, "after" | "maxBytes">): Promise<JournalReply> {
    const job = { queue: this.#queue, ids: [this.#held.id] };
    return this.#deps.client.call((store) => store.journal({ ...job, ...request }));
  }
}

interface Prepared {
  head: EntryHead;
  value: string | null;
  totals: Totals;
  entry: Entry;
}

function headOf({ body }: Entry): Head {
  return unbundle<Head>(body).head;
}
