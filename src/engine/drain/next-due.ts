// When a drain should next claim, and when its host should next drain.
import { toDate } from "../../core/job/view.ts";
import type { ClaimReply } from "../../store/queue.ts";
import type { DrainReport } from "./report.ts";

// If the store has due work but returns none, another consumer is taking it. Wait this long and ask
// again.
const CONTENTION_PAUSE = 50;

/** What the last claim said of the jobs to come. */
export class NextDue {
  /** When a claim may next find a job, on this host's clock. */
  dueAt = Infinity;
  /** Whether the claim left ready jobs behind. */
  hasBacklog = false;
  #storeDueAt: number | null = null;
  /** How far the store's clock is ahead of this host's. */
  #skew = 0;

  note({ jobs, nextDueAt, now: storeNow, isBehind }: ClaimReply, limit: number, now: number): void {
    const dueIn = (nextDueAt ?? Infinity) - storeNow;
    const isContended = limit > 0 && jobs.length === 0 && dueIn <= 0 && !isBehind;
    this.dueAt = now + (isContended ? CONTENTION_PAUSE : dueIn);
    this.hasBacklog = dueIn <= 0 && jobs.length > 0;
    this.#storeDueAt = nextDueAt;
    this.#skew = storeNow - now;
  }

  /** When to drain again, for jobs or for maintenance that is due at `maintenanceAt`. */
  report(maintenanceAt: number, now: number): Pick<DrainReport, "nextDueAt" | "nextDueIn"> {
    const dueAt = Math.min(maintenanceAt, this.dueAt);
    return {
      nextDueAt: toDate(maintenanceAt < this.dueAt ? maintenanceAt + this.#skew : this.#storeDueAt),
      nextDueIn: dueAt < Infinity ? Math.max(0, dueAt - now) : null,
    };
  }
}
