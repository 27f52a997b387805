// Settles a batch for a caller, over REST or Connect.
import type { MillraceError } from "../../core/errors.ts";
import { isJobId } from "../../core/job/id.ts";
import type { JobState } from "../../core/job/state.ts";
import { type Settlement, settleJobs } from "../../engine/remote/settle.ts";
import { requireJob } from "./auth/caller.ts";
import { MOST_IN_BULK } from "./limits.ts";
import { invalidRequest, toPublicError } from "./problems.ts";
import type { ServiceCall } from "./route.ts";

/** `read` checks one entry. What it throws is that entry's answer. */
export async function settleBatch<Given>(
  { runtime, caller, requestId }: ServiceCall,
  given: readonly Given[],
  read: (each: Given, index: number) => Settlement,
): Promise<({ state: JobState } | { error: MillraceError })[]> {
  if (given.length > MOST_IN_BULK)
    throw invalidRequest(`jobs must have at most ${MOST_IN_BULK} items.`);
  const answers = await settleJobs(runtime, given, (each, index) => {
    const settlement = read(each, index);
    if (isJobId(settlement.id)) requireJob(caller, settlement.id);
    return settlement;
  });
  // A store's fault is the answer for many jobs, and is logged once.
  const shown = new Map<unknown, MillraceError>();
  return answers.map((answer) => {
    if ("state" in answer) return answer;
    const error = shown.get(answer.error) ?? toPublicError(answer.error, runtime.log, requestId);
    shown.set(answer.error, error);
    return { error };
  });
}
