// Figures about a job that the dashboard and the command both show.
import type { Children } from "../admin/children.ts";
import type { Job } from "../core/job/view.ts";
import type { Sent } from "../core/support/sent.ts";
import { number } from "../core/support/words.ts";

/** A workflow that is suspended is in an attempt that `attempt` does not count until it ends. */
export function attemptsBegun({ attempt, state, startedAt }: Sent<Job>): number {
  return state === "waiting" ? attempt + 1 : Math.max(attempt, startedAt ? 1 : 0);
}

/** Such as "1 dead, 29 succeeded". */
export function countsInWords(counts: Children["counts"]): string {
  return Object.entries(counts)
    .map(([state, count]) => `${number(count)} ${state}`)
    .join(", ");
}
