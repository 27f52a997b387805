import { shardOfId } from "../../core/job/id.ts";
import { groupBy, sliceByWeight } from "../../core/support/slices.ts";
import { unbundle } from "../../core/values/bundle.ts";
import { deliver } from "../../producer/store-jobs.ts";
import type { Letter } from "../../store/journal.ts";
import type { Store } from "../../store/store.ts";
import type { Runtime } from "../consumers.ts";
import { LETTERS, reportLetter } from "../journal/letters.ts";
import { readEntries } from "../journal/read.ts";
import { type EntryHead, parseKey } from "../journal/records.ts";
import { cancelInShard, reviveJobs } from "./cancel-and-revive.ts";
import { type Post, sortPost } from "./messages.ts";

const PAGE = { limit: 5000, maxBytes: 2_000_000 };
const IDS_PER_CALL = 5000;

export interface Flushed {
  messages: number;
  storeCalls: number;
  /** The shards in which it has cancelled jobs, and so left messages of their own. */
  followUp: string[];
}

/** Delivers the first messages of a shard's outbox. */
export function flushOutbox(runtime: Runtime, shard: string): Promise<Flushed> {
  return new Flush(runtime, shard).run();
}

function inCalls(ids: readonly string[]): [shard: string, ids: string[]][] {
  return [...groupBy(ids, shardOfId)].flatMap(([shard, own]) =>
    sliceByWeight(own, () => 1, IDS_PER_CALL).map((slice): [string, string[]] => [shard, slice]),
  );
}

class Flush {
  readonly #runtime: Runtime;
  readonly #queue: string;
  readonly #done: Flushed = { messages: 0, storeCalls: 0, followUp: [] };

  constructor(runtime: Runtime, queue: string) {
    this.#runtime = runtime;
    this.#queue = queue;
  }

  async run(): Promise<Flushed> {
    const request = { queue: this.#queue, delivered: [], ...PAGE };
    const messages = await this.#call((store) => store.outbox(request));
    if (messages.length === 0) return this.#done;
    const post = sortPost(messages);
    await this.#startJobs(post);
    await this.#cancel([...post.cancels, ...(await this.#childrenOfCancelled(post))]);
    await this.#deliverLetters([...post.letters, ...reportsOfCancelled(post)]);
    const delivered = messages.map(({ id }) => id);
    await this.#call((store) => store.outbox({ ...request, delivered, limit: 0 }));
    return { ...this.#done, messages: messages.length };
  }

  #call<T>(operation: (store: Store) => Promise<T>): Promise<T> {
    this.#done.storeCalls++;
    return this.#runtime.call(operation);
  }

  async #startJobs({ jobs, revivals }: Post): Promise<void> {
    this.#done.storeCalls += inCalls(jobs.map(({ id }) => id)).length;
    await deliver(this.#runtime, jobs);
    for (const { ids, token } of revivals) {
      for (const [shard, own] of inCalls(ids)) {
        this.#done.storeCalls++;
        await reviveJobs(this.#runtime, shard, own, token);
      }
    }
  }

  async #childrenOfCancelled({ notices }: Post): Promise<string[]> {
    const ids = notices.filter(({ hasJournal }) => hasJournal).map(({ cancelled }) => cancelled);
    const children: string[] = [];
    await readEntries(
      (request) => this.#call((store) => store.journal(request)),
      { queue: this.#queue, ids },
      ({ name, body }) => {
        if (name.startsWith(LETTERS)) return;
        const { head } = unbundle<EntryHead>(body);
        if (head.key && parseKey(head.key).kind === "call") children.push(...(head.children ?? []));
      },
    );
    return children;
  }

  async #cancel(ids: readonly string[]): Promise<void> {
    for (const [shard, own] of inCalls(ids)) {
      this.#done.storeCalls++;
      const reply = await cancelInShard(this.#runtime, shard, own, { isByParent: true });
      if (reply.hasOutbox && reply.ids.length > 0) this.#done.followUp.push(shard);
    }
  }

  async #deliverLetters(all: readonly Letter[]): Promise<void> {
    for (const [queue, letters] of groupBy(all, ({ job }) => shardOfId(job))) {
      const reply = await this.#call((store) => store.deliver({ queue, letters, onlyLive: false }));
      if (reply.hasReady) await this.#runtime.wake(queue);
    }
  }
}

function reportsOfCancelled({ notices }: Post): Letter[] {
  return notices.flatMap(({ cancelled: child, parent, order, isByParent }) => {
    const error = {
      name: "MillraceError",
      code: "cancelled",
      message: `Job ${child} was cancelled.`,
    };
    return reportLetter({ child, parent, order, error, isByParent }) ?? [];
  });
}
