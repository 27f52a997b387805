import type { MillraceError } from "../../core/errors.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { sleep } from "../../core/support/clock.ts";
import type { CommitRequest, Save, StoreJournal } from "../../store/journal.ts";
import type { Refusal } from "../../store/queue.ts";
import { delayAfterFailures, tryStore } from "../../store/retry.ts";
import type { Runtime } from "../consumers.ts";
import type { History } from "../journal/history.ts";
import { LETTERS } from "../journal/letters.ts";
import { type AskForPage, readEntries, readHistories } from "../journal/read.ts";
import { weighParcel } from "../workflow/journal-writer.ts";
import { type Rider, Shuttle } from "./call-batcher.ts";
import { CALL_WEIGHT } from "./outcome-buffer.ts";

/** The drain, as its scribe sees it. */
export interface ScribeHost {
  /** For how long to go on trying through an outage. */
  patience(): number;
  onCall(): void;
  /** The outbox may have gained messages. */
  onPosted(): void;
  onIdle(): void;
}

type Reason = Refusal["reason"] | undefined;
type Commit = Pick<CommitRequest, "statements" | "save" | "ack">;

/** Reads and writes the journals of the jobs that one drain holds. Runs share its calls. */
export class Scribe {
  readonly #runtime: Runtime;
  readonly #queue: string;
  readonly #host: ScribeHost;
  readonly #saves: Shuttle<() => Save, Reason>;
  readonly #loads = new Shuttle<string, History>(1, (waiting) => this.#loadAll(waiting.splice(0)));
  readonly #ask: AskForPage = (request) => this.#call(() => this.#runtime.store.journal(request));
  #underWay = 0;

  constructor(runtime: Runtime, shard: string, host: ScribeHost) {
    this.#runtime = runtime;
    this.#queue = shard;
    this.#host = host;
    const atOnce = runtime.store.overlapsClaims ? 2 : 1;
    this.#saves = new Shuttle(atOnce, (waiting) => this.#saveSome(waiting));
  }

  get isBusy(): boolean {
    return this.#underWay > 0;
  }

  /** Resolves to why it was refused, if it was. */
  save(pack: () => Save): Promise<Reason> {
    return this.#saves.send(pack);
  }

  load(id: string): Promise<History> {
    return this.#loads.send(id);
  }

  readLetters(id: string, history: History): Promise<void> {
    const request = { queue: this.#queue, ids: [id], after: LETTERS };
    return readEntries(this.#ask, request, (entry) => history.read(entry));
  }

  /** Only on a store that has it. */
  commit(request: Commit): Promise<boolean> {
    const store = this.#runtime.store as Required<StoreJournal>;
    return this.#call(() => store.commit({ ...request, queue: this.#queue } as CommitRequest));
  }

  async #saveSome(waiting: Rider<() => Save, Reason>[]): Promise<void> {
    const saves: Save[] = [];
    for (let weight = 0; saves.length < waiting.length && weight < CALL_WEIGHT / 2; ) {
      const save = waiting[saves.length]?.order() as Save;
      weight += weighParcel(save);
      saves.push(save);
    }
    const riders = waiting.splice(0, saves.length);
    try {
      const refused = await this.#call(() =>
        this.#runtime.store.save({ queue: this.#queue, saves }),
      );
      const reasons = new Map(refused.map(({ id, lease, reason }) => [lease + id, reason]));
      if (saves.some(({ sends }) => sends.length > 0)) this.#host.onPosted();
      for (const [index, { id, lease }] of saves.entries())
        riders[index]?.resolve(reasons.get(lease + id));
    } catch (error) {
      for (const { reject } of riders) reject(error);
    }
  }

  async #loadAll(riders: Rider<string, History>[]): Promise<void> {
    try {
      const histories = await readHistories(
        this.#ask,
        this.#queue,
        riders.map(({ order }) => order),
      );
      for (const [index, history] of histories.entries()) riders[index]?.resolve(history);
    } catch (error) {
      for (const { reject } of riders) reject(error);
    }
  }

  /** A step that is given up is run twice, so this holds on through an outage. */
  async #call<T>(call: () => Promise<T>): Promise<T> {
    const { clock } = this.#runtime;
    const since = clock.now();
    let unanswered: MillraceError | undefined;
    this.#underWay++;
    try {
      for (let failures = 1; ; failures++) {
        this.#host.onCall();
        try {
          return await tryStore(clock, call);
        } catch (thrown) {
          const error = thrown as MillraceError;
          const mayPass = error.code === "store_unavailable" || error.code === "store_overloaded";
          if (error.code === "store_unavailable") unanswered = error;
          // After a try that got no answer, a refusal does not show that nothing was stored.
          if (!mayPass || clock.now() - since > this.#host.patience()) throw unanswered ?? error;
          this.#runtime.reportError(error, queueOfShard(this.#queue));
          await sleep(clock, delayAfterFailures(failures));
        }
      }
    } finally {
      if (--this.#underWay === 0) this.#host.onIdle();
    }
  }
}
