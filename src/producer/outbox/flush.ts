// Delivers outbox messages: new jobs, revivals, cancels and letters.
import { shardOfId } from "../../core/job/id.ts";
import { groupBy, sliceByWeight } from "../../core/support/slices.ts";
import { unbundle } from "../../core/values/bundle.ts";
import { LETTERS, type Letter } from "../../store/journal.ts";
import type { Store } from "../../store/store.ts";
import type { EnqueueBatcher } from "../enqueue-batcher.ts";
import { readEntries } from "../journal/entries.ts";
import { reportLetter } from "../journal/letters.ts";
import { type EntryHead, parseKey } from "../journal/records.ts";
import { storeJobs } from "../store-jobs.ts";
import { type CancelDeps, cancelInShard, reviveJobs } from "./cancel-and-revive.ts";
import { type SortedMessages, sortMessages } from "./messages.ts";

export interface OutboxDeps extends CancelDeps {
  batcher: EnqueueBatcher;
}

const PAGE = { limit: 5000, maxBytes: 2_000_000 };
const IDS_PER_CALL = 5000;

export interface Flushed {
  messages: number;
  storeCalls: number;
  /** The shards in which it cancelled jobs, and whose outboxes therefore have new messages. */
  followUp: string[];
}

/** Delivers the first messages of a shard's outbox. */
export function flushOutbox(deps: OutboxDeps, shard: string): Promise<Flushed> {
  return new Flush(deps, shard).run();
}

function inCalls(ids: readonly string[]): [shard: string, ids: string[]][] {
  return [...groupBy(ids, shardOfId)].flatMap(([shard, own]) =>
    sliceByWeight(own, () => 1, IDS_PER_CALL).map((slice): [string, string[]] => [shard, slice]),
  );
}

class Flush {
  readonly #deps: OutboxDeps;
  readonly #queue: string;
  readonly #done: Flushed = { messages: 0, storeCalls: 0, followUp: [] };

  constructor(deps: OutboxDeps, queue: string) {
    this.#deps = deps;
    this.#queue = queue;
  }

  async run(): Promise<Flushed> {
    const request = { queue: this.#queue, delivered: [], ...PAGE };
    const messages = await this.#call((store) => store.outbox(request));
    if (messages.length === 0) return this.#done;
    const sorted = sortMessages(messages);
    await this.#startJobs(sorted);
    await this.#cancel(sorted.cancels);
    // In this order, since a job that has undone its steps leaves a second notice, which names no choice.
    for (const undo of [true, false, undefined]) {
      const notices = sorted.notices.filter((notice) => notice.undo === undo);
      await this.#cancel(await this.#childrenOf(notices), undo);
    }
    await this.#deliverLetters([...sorted.letters, ...reportsOfCancelled(sorted)]);
    const delivered = messages.map(({ id }) => id);
    await this.#call((store) => store.outbox({ ...request, delivered, limit: 0 }));
    return { ...this.#done, messages: messages.length };
  }

  #call<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    this.#done.storeCalls++;
    return this.#deps.client.call(operation);
  }

  async #startJobs({ jobs, revivals }: SortedMessages): Promise<void> {
    this.#done.storeCalls += inCalls(jobs.map(({ id }) => id)).length;
    await storeJobs(this.#deps.batcher, jobs);
    for (const { ids, token } of revivals) {
      for (const [shard, own] of inCalls(ids)) {
        this.#done.storeCalls++;
        await reviveJobs(this.#deps, shard, own, token);
      }
    }
  }

  async #childrenOf(notices: SortedMessages["notices"]): Promise<SortedMessages["cancels"]> {
    const parents = notices.filter(({ hasJournal }) => hasJournal);
    const causeOf = new Map(parents.map(({ cancelled, order }) => [cancelled, order]));
    const children: SortedMessages["cancels"] = {};
    await readEntries(
      (request) => this.#call((store) => store.journal(request)),
      { queue: this.#queue, ids: [...causeOf.keys()] },
      ({ job, name, body }) => {
        if (name.startsWith(LETTERS)) return;
        const { head } = unbundle<EntryHead>(body);
        if (!head.key || parseKey(head.key).kind !== "call") return;
        for (const child of head.children ?? []) children[child] = causeOf.get(job) as string;
      },
    );
    return children;
  }

  async #cancel(cancels: SortedMessages["cancels"], undo?: boolean): Promise<void> {
    for (const [shard, own] of inCalls(Object.keys(cancels))) {
      const causes = Object.fromEntries(own.map((id) => [id, cancels[id] as string]));
      this.#done.storeCalls++;
      const reply = await cancelInShard(this.#deps, shard, own, { isByParent: true, undo, causes });
      if (reply.hasOutbox && reply.ids.length + reply.undoing.length > 0)
        this.#done.followUp.push(shard);
    }
  }

  async #deliverLetters(all: readonly Letter[]): Promise<void> {
    for (const [queue, letters] of groupBy(all, ({ job }) => shardOfId(job))) {
      const reply = await this.#call((store) => store.deliver({ queue, letters, onlyLive: false }));
      if (reply.hasReady) await this.#deps.waker.wake(queue);
    }
  }
}

function reportsOfCancelled({ notices }: SortedMessages): Letter[] {
  return notices.flatMap(({ cancelled: child, parent, order, isByParent }) => {
    const error = {
      name: "MillraceError",
      code: "cancelled",
      message: `Job ${child} was cancelled.`,
    };
    return reportLetter({ child, parent, order, error, isByParent }) ?? [];
  });
}
