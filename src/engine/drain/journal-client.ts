import { isMillraceError, type MillraceError } from "../../core/errors.ts";
import type { Clock } from "../../core/support/clock.ts";
import type { ReportError } from "../../core/support/log.ts";
import type { StoreClient } from "../../store/client.ts";
import type { CommitRequest, Save, StoreJournal } from "../../store/journal.ts";
import type { Refusal } from "../../store/queue.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import { callStore } from "../../store/retry.ts";
import type { History } from "../journal/history.ts";
import { LETTERS } from "../journal/letters.ts";
import { type AskForPage, readEntries, readHistories } from "../journal/read.ts";
import { sizeOfSave } from "../workflow/journal-writer.ts";
import { CallBatcher, type PendingCall } from "./call-batcher.ts";
import { LockWaits } from "./lock-waits.ts";
import type { Maintenance } from "./maintenance.ts";
import type { DrainState } from "./state.ts";

interface JournalDeps {
  client: StoreClient;
  clock: Clock;
  reportError: ReportError;
}

type Reason = Refusal["reason"] | undefined;
type Commit = Pick<CommitRequest, "statements" | "save" | "ack">;

/** Reads and writes the journals of the jobs that one drain holds. Their saves and loads share store calls. */
export class JournalClient {
  readonly #deps: JournalDeps;
  readonly #queue: string;
  readonly #state: DrainState;
  readonly #maintenance: Maintenance;
  readonly #saves: CallBatcher<() => Save, Reason>;
  readonly #loads = new CallBatcher<string, History>(1, (waiting) =>
    this.#loadAll(waiting.splice(0)),
  );
  readonly #ask: AskForPage = (request) =>
    this.#call(() => this.#deps.client.store.journal(request));
  readonly #lockWaits: LockWaits;
  #inFlight = 0;

  constructor(deps: JournalDeps, state: DrainState, maintenance: Maintenance) {
    this.#deps = deps;
    this.#queue = state.shard;
    this.#state = state;
    this.#maintenance = maintenance;
    this.#lockWaits = new LockWaits(deps, state);
    const atOnce = deps.client.store.overlapsClaims ? 2 : 1;
    this.#saves = new CallBatcher(atOnce, (waiting) => this.#saveSome(waiting));
  }

  get isBusy(): boolean {
    return this.#inFlight > 0;
  }

  /** Resolves to why it was refused, if it was. */
  save(collect: () => Save): Promise<Reason> {
    return this.#saves.send(collect);
  }

  load(id: string): Promise<History> {
    return this.#loads.send(id);
  }

  readLetters(id: string, history: History): Promise<void> {
    const request = { queue: this.#queue, ids: [id], after: LETTERS };
    return readEntries(this.#ask, request, (entry) => history.read(entry));
  }

  /** Only for a store that has `commit`. */
  commit(request: Commit): Promise<boolean> {
    const store = this.#deps.client.store as Required<StoreJournal>;
    return this.#call(() => store.commit({ ...request, queue: this.#queue } as CommitRequest));
  }

  async #saveSome(waiting: PendingCall<() => Save, Reason>[]): Promise<void> {
    const saves: Save[] = [];
    for (let weight = 0; saves.length < waiting.length && weight < MAX_REQUEST_SIZE.save; ) {
      const save = waiting[saves.length]?.item() as Save;
      weight += sizeOfSave(save);
      saves.push(save);
    }
    const pending = waiting.splice(0, saves.length);
    try {
      const request = { queue: this.#queue, saves, skipLocked: this.#state.budget.hasSpareCalls };
      const refused = await this.#call(() => this.#deps.client.store.save(request));
      const refusals = new Map(refused.map((refusal) => [refusal.lease + refusal.id, refusal]));
      if (saves.some(({ sends }) => sends.length > 0)) {
        this.#maintenance.expectOutbox();
        this.#state.wake();
      }
      for (const [index, { resolve, reject }] of pending.entries()) {
        const save = saves[index] as Save;
        const refusal = refusals.get(save.lease + save.id);
        if (refusal?.isLocked) this.#saveWhenUnlocked(save).then(resolve, reject);
        else resolve(refusal?.reason);
      }
    } catch (error) {
      for (const { reject } of pending) reject(error);
    }
  }

  async #saveWhenUnlocked(save: Save): Promise<Reason> {
    this.#inFlight++;
    try {
      if (await this.#lockWaits.pause(save)) return await this.save(() => save);
      this.#lockWaits.reportGivingUp(save.id);
      return "lost";
    } finally {
      if (--this.#inFlight === 0) this.#state.wake();
    }
  }

  async #loadAll(pending: PendingCall<string, History>[]): Promise<void> {
    try {
      const histories = await readHistories(
        this.#ask,
        this.#queue,
        pending.map(({ item }) => item),
      );
      for (const [index, history] of histories.entries()) pending[index]?.resolve(history);
    } catch (error) {
      for (const { reject } of pending) reject(error);
    }
  }

  async #call<T>(call: () => Promise<T>): Promise<T> {
    const state = this.#state;
    let unanswered: MillraceError | undefined;
    const counted = (): Promise<T> => {
      state.countCalls(1);
      return call();
    };
    this.#inFlight++;
    try {
      return await callStore(this.#deps.client.clock, counted, {
        unsaved: () => ({ kind: "steps", patience: state.patience }),
        onRetry: (error) => {
          if (error.code === "store_unavailable") unanswered = error;
          this.#deps.reportError(error, state.settings.queue);
        },
      });
    } catch (error) {
      // After a try that got no answer, a rejection does not show that nothing was stored.
      throw isMillraceError(error, "store_unavailable") ? error : (unanswered ?? error);
    } finally {
      if (--this.#inFlight === 0) state.wake();
    }
  }
}
