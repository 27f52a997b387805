import type {
  Ack,
  ClaimReply,
  ClaimRequest,
  Leased,
  Refusal,
  Retry,
  StoreQueue,
} from "../../store/queue.ts";
import type { Holdings } from "./held-jobs.ts";
import { type HeldJob, leased } from "./leases.ts";
import type { Outcome } from "./outcome-rules.ts";

export const MAX_CLAIM_BYTES = 4_000_000;

export type Claim = Pick<ClaimRequest, "lease" | "limit" | "after" | "limits">;

export interface TripPlan {
  queue: string;
  leaseFor: number;
  consumer: string;
  /** Extend every lease, not only those that are due. */
  extendAll: boolean;
}

/** One call to the store: what rides in it, and what its reply means for the jobs held. */
export class Trip {
  readonly sentAt: number;
  readonly #holdings: Holdings;
  readonly #plan: TripPlan;
  readonly #outcomes: Outcome[];
  readonly #extensions = new Map<HeldJob, Leased>();

  constructor(holdings: Holdings, plan: TripPlan, now: number) {
    this.sentAt = now;
    this.#holdings = holdings;
    this.#plan = plan;
    this.#outcomes = holdings.outcomes.take(now);
    const toExtend = holdings.leases.toExtend(now, { all: plan.extendAll });
    if (toExtend.size > 0) for (const { job } of this.#outcomes) toExtend.delete(job);
    for (const job of toExtend) this.#extensions.set(job, leased(job));
  }

  get extends(): boolean {
    return this.#extensions.size > 0;
  }

  get onlyExtends(): boolean {
    return this.#outcomes.length === 0 && this.extends;
  }

  /** The jobs whose state or progress it changes. */
  get changed(): string[] {
    const progressed = [...this.#extensions.values()].filter(
      ({ progress }) => progress !== undefined,
    );
    return [...this.#outcomes.map(({ write }) => write), ...progressed].map(({ id }) => id);
  }

  extend(store: StoreQueue): Promise<Refusal[]> {
    const { queue, leaseFor, consumer } = this.#plan;
    return store.extend({ queue, leaseFor, consumer, extensions: [...this.#extensions.values()] });
  }

  claim(store: StoreQueue, claim: Claim): Promise<ClaimReply> {
    const { queue, leaseFor, consumer } = this.#plan;
    // Sent only once: beside newer outcomes, the store could not tell that they were a repeat.
    const carrier = this.#outcomes.at(-1);
    const timings = carrier && this.#holdings.outcomes.timings.take();
    const acks: Ack[] = [];
    const retries: Retry[] = [];
    for (const outcome of this.#outcomes) {
      const write = outcome === carrier ? { ...outcome.write, timings } : outcome.write;
      outcome.timesSent = (outcome.timesSent ?? 0) + 1;
      if ("state" in write) acks.push(write);
      else retries.push(write);
    }
    const extensions = [...this.#extensions.values()];
    const maxBytes = MAX_CLAIM_BYTES;
    const writes = { acks, retries, extensions };
    return store.claim({ ...claim, queue, leaseFor, consumer, maxBytes, ...writes });
  }

  failed(): void {
    this.#holdings.outcomes.putBack(this.#outcomes, this.sentAt);
  }

  arrived(refused: readonly Refusal[], now: number): void {
    const { leases, outcomes } = this.#holdings;
    const reasons = new Map(refused.map(({ id, lease, reason }) => [lease + id, reason]));
    const refusalOf = (job: HeldJob): Refusal["reason"] | undefined =>
      reasons.size > 0 ? reasons.get(job.lease + job.claimed.id) : undefined;
    outcomes.arrived(this.#outcomes);
    for (const outcome of this.#outcomes) {
      const { job, timesSent } = outcome;
      const reason = refusalOf(job);
      // Nobody else can take a lease that has time left, so an earlier try of our own got through,
      // and the job has since been deleted or claimed again.
      const isOwnDoing = reason === "lost" && timesSent !== 1 && now < leases.endOf(job);
      if (reason && !isOwnDoing) this.#holdings.revoke(job, reason);
      else outcomes.accepted(outcome);
      leases.delete(job);
    }
    const renewAt = leases.renewalAfter(this.sentAt, this.#plan.leaseFor);
    for (const [job, { progress }] of this.#extensions) {
      const reason = refusalOf(job);
      if (reason) this.#holdings.revoke(job, reason);
      else leases.noteExtended(job, progress, renewAt);
    }
  }
}
