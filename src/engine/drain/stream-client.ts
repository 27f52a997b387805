import type { Clock } from "../../core/support/clock.ts";
import { EarliestTimer } from "../../core/support/earliest-timer.ts";
import { nextTurn } from "../../core/support/next-turn.ts";
import type { ChannelDeps } from "../../producer/channel.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import type { Append, StoreStreams } from "../../store/streams.ts";
import type { StreamWriter } from "../stream/writer.ts";
import type { JournalClient } from "./journal-client.ts";
import type { HeldJob } from "./leases.ts";
import type { DrainState } from "./state.ts";

export interface StreamClientDeps extends ChannelDeps {
  clock: Clock;
}

/** A stream with something to store. */
export interface Outlet {
  readonly writer: StreamWriter;
  readonly job: HeldJob;
  /** Each waits for so many of the writer's items. With any, it does not wait for the next interval. */
  readonly waiters: { items: number; resolve(): void }[];
  /** The store has failed for good, and the writer is closed. */
  onFault(error: unknown): void;
}

/** Bounds both a chunk's delay and the rows that a stream writes. */
const INTERVAL = 100;

/** Stores what the jobs of one drain add to their streams, in one call for each interval. */
export class StreamClient {
  readonly #deps: StreamClientDeps;
  readonly #state: DrainState;
  readonly #journals: JournalClient;
  readonly #outlets = new Set<Outlet>();
  readonly #timer: EarliestTimer;
  #dueAt = -Infinity;
  #isSending = false;

  constructor(deps: StreamClientDeps, state: DrainState, journals: JournalClient) {
    this.#deps = deps;
    this.#state = state;
    this.#journals = journals;
    this.#timer = new EarliestTimer(deps.clock, () => void this.#sendWhatIsDue());
  }

  /** Call it whenever the outlet's writer or waiters have changed. */
  note(outlet: Outlet): void {
    const isNew = !this.#outlets.has(outlet);
    this.#outlets.add(outlet);
    this.#release(outlet);
    if (this.#outlets.size === 0) this.#timer.clear();
    else if (isNew || outlet.waiters.length > 0) void this.#sendWhatIsDue();
  }

  async #sendWhatIsDue(): Promise<void> {
    if (this.#isSending) return;
    this.#isSending = true;
    // What is added in this turn shares the piece.
    await nextTurn();
    for (let due = this.#takeDue(); due.length > 0; due = this.#takeDue()) await this.#send(due);
    this.#isSending = false;
    if (this.#outlets.size > 0) this.#timer.fireBy(this.#dueAt);
    else this.#timer.clear();
  }

  #takeDue(): Outlet[] {
    const [now, all] = [this.#deps.clock.now(), [...this.#outlets]];
    if (now >= this.#dueAt && all.length > 0) {
      this.#dueAt = now + INTERVAL;
      if (this.#state.budget.hasSpareCalls) return all;
    }
    return all.filter(({ waiters }) => waiters.length > 0);
  }

  async #send(due: readonly Outlet[]): Promise<void> {
    const sent: { outlet: Outlet; append: Append }[] = [];
    let size = 0;
    for (const outlet of due) {
      if (size >= MAX_REQUEST_SIZE.append) break;
      const piece = outlet.writer.draft();
      // To the back, so that a large stream does not keep others waiting.
      this.#outlets.delete(outlet);
      this.#outlets.add(outlet);
      if (!piece) continue;
      size += piece.body.length;
      const append = { ...piece, id: outlet.job.claimed.id, lease: outlet.job.lease };
      sent.push({ outlet, append });
    }
    if (sent.length > 0) await this.#store(sent);
    for (const outlet of due) this.#release(outlet);
  }

  async #store(sent: readonly { outlet: Outlet; append: Append }[]): Promise<void> {
    const { client, announce } = this.#deps;
    const request = { queue: this.#state.shard, appends: sent.map(({ append }) => append) };
    try {
      const refused = await this.#journals.call(() =>
        (client.store as Required<StoreStreams>).append(request),
      );
      const refusals = new Map(refused.map((refusal) => [refusal.stream, refusal]));
      for (const { outlet, append } of sent) {
        const { stream, after, last, body } = append;
        const refusal = refusals.get(stream);
        if (refusal?.summary) outlet.writer.noteSummary(refusal.summary);
        else if (refusal) outlet.writer.close();
        else {
          outlet.writer.noteStored();
          void announce(request.queue, { stream, piece: { after, last, body } });
        }
      }
    } catch (error) {
      for (const { outlet } of sent) {
        outlet.writer.close();
        outlet.onFault(error);
      }
    }
  }

  #release(outlet: Outlet): void {
    const { writer, waiters } = outlet;
    while (waiters[0] && waiters[0].items <= writer.finished) waiters.shift()?.resolve();
    if (writer.finished === writer.given) this.#outlets.delete(outlet);
  }
}
