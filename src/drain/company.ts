// A consumer that dies takes every lease it held with it, and nothing says which job was to blame.
// So each lost lease makes a job run in smaller company, until a crash can have only one culprit.

/** Two of these were lost alone: one could still be bad luck, such as a deploy. */
export const FATAL_LOST_LEASES = 4;

/** The most leases a consumer may hold, this job's included, while the job runs. */
export function companyFor(lostLeases: number, concurrency: number): number {
  if (lostLeases === 0) return Infinity;
  return lostLeases === 1 ? Math.ceil(concurrency / 2) : 1;
}

/** Queues drained by one mill share a process, so a lone suspect keeps clear of theirs too. */
export function mustTakeTurns(lostLeases: number, lostLeasesNextDoor: number): boolean {
  return lostLeases > 0 && lostLeasesNextDoor > 0 && Math.max(lostLeases, lostLeasesNextDoor) > 1;
}
