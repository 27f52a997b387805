// The first store may have taken a job whose reply was lost, and then been down for an hour. It leaves no
// receipt for so old a job, so deleting that at once would let the fallback's copy run it again.
import type { ClaimedJob, ClaimReply, ClaimRequest } from "../../store/queue.ts";
import { RECEIPT_LIFE } from "../../store/receipts.ts";
import type { Store } from "../../store/store.ts";

/** Wraps a store, so that a job which is claimed late is kept for as long as a receipt would be. */
export function keepingLateJobs(
  store: Store,
  usualKeepFor: (job: ClaimedJob, shard: string) => number,
): Store {
  const claim = async (request: ClaimRequest): Promise<ClaimReply> => {
    const reply = await store.claim(request);
    const jobs = reply.jobs.map((job) => {
      const isLate = reply.now - (job.readyAt ?? job.enqueuedAt) > RECEIPT_LIFE / 2;
      const isBrief = isLate && (job.keepFor ?? usualKeepFor(job, request.queue)) < RECEIPT_LIFE;
      return isBrief ? { ...job, keepFor: RECEIPT_LIFE } : job;
    });
    return { ...reply, jobs };
  };
  return new Proxy(store, {
    get(_, name) {
      const member: unknown = name === "claim" ? claim : Reflect.get(store, name);
      return typeof member === "function" ? member.bind(store) : member;
    },
  });
}
