import { MillraceError } from "../../core/errors.ts";
import type { PlainSpec } from "../../core/job/spec.ts";
import type { RunHost } from "../workflow/run-host.ts";
import type { Attempt, DrainParts } from "./attempt.ts";
import { revokedError } from "./leases.ts";

/** Gives a workflow what it needs from the attempt and the drain that it runs in. */
export function runHostFor(
  attempt: Attempt,
  { deps, state, leases, journals }: DrainParts,
): RunHost {
  const { job, budget } = attempt;
  const { clock } = deps;
  const leased = { id: job.claimed.id, lease: job.lease };
  return {
    deps,
    queue: state.settings.queue,
    job: job.claimed,
    spec: attempt.spec as PlainSpec,
    now: () => Math.floor(clock.now() + job.skew),
    isOutOfBudget: () =>
      clock.now() >= budget.endsAt ||
      budget.stepsLeft <= 0 ||
      state.isStopping ||
      !state.budget.hasSpareCalls,
    mayHaveLostLease: () => clock.now() >= leases.endOf(job),
    noteStep: () => void budget.stepsLeft--,
    keepAlive: (ms) => attempt.extendDeadline(clock.now() + ms),
    async save(collect) {
      const reason = await journals.save(() => ({ ...leased, ...collect() }));
      if (!reason) return;
      // A replaced job keeps its lease, since only handing it back queues it again.
      if (reason !== "replaced" && !attempt.abortReason && leases.revoke(job, reason)) {
        attempt.abort(revokedError(reason));
      }
      throw new MillraceError("lease_lost", "The job's steps can no longer be saved.");
    },
    commit: (statements, writes) => journals.commit({ statements, save: { ...leased, ...writes } }),
    readLetters: (history) => journals.readLetters(leased.id, history),
  };
}
