import { MillraceError } from "../../core/errors.ts";
import type { PlainSpec } from "../../core/job/spec.ts";
import type { Desk } from "../workflow/run-host.ts";
import type { Attempt, AttemptHost } from "./attempt.ts";

export function deskFor(attempt: Attempt, host: AttemptHost): Desk {
  const { job, budget } = attempt;
  const { runtime, queue, scribe } = host;
  const { clock } = runtime;
  const leased = { id: job.claimed.id, lease: job.lease };
  return {
    runtime,
    queue,
    job: job.claimed,
    spec: attempt.spec as PlainSpec,
    now: () => Math.floor(clock.now() + job.skew),
    isOutOfBudget: () =>
      clock.now() >= budget.endsAt || budget.stepsLeft <= 0 || host.isWindingDown(),
    mayHaveLostLease: () => clock.now() >= host.leaseEndOf(job),
    noteStep: () => void budget.stepsLeft--,
    keepAlive: (ms) => attempt.putOffDeadline(clock.now() + ms),
    async save(pack) {
      const reason = await scribe.save(() => ({ ...leased, ...pack() }));
      if (!reason) return;
      // A job that was replaced is queued again only by being handed back.
      if (reason !== "replaced" && !attempt.abortReason) host.revoke(job, reason);
      throw new MillraceError("lease_lost", "The job's steps can no longer be saved.");
    },
    commit: (statements, parcel) => scribe.commit({ statements, save: { ...leased, ...parcel } }),
    readLetters: (history) => scribe.readLetters(leased.id, history),
  };
}
