// Validates jobs without enqueueing them, for POST /jobs/check.
import { checkAgainst } from "../../core/job/input.ts";
import { toNewJob } from "../../producer/new-job.ts";
import { refusalAt } from "./refusal.ts";
import type { ServiceCall } from "./route.ts";
import { checkTarget, type Submission } from "./submit.ts";

/** Throws for the first job whose name, queue, options or input would be refused. */
export async function checkAll(call: ServiceCall, jobs: readonly Submission[]): Promise<void> {
  for (const [index, { name, input, ...given }] of jobs.entries()) {
    try {
      const queue = checkTarget(call, { name, queue: given.queue });
      const { tags } = toNewJob({ name, input, options: { ...given, queue } }, call.runtime.router);
      const spec = call.runtime.specs.get(name);
      if (spec) await checkAgainst(spec, input, tags);
    } catch (error) {
      throw refusalAt(index, error);
    }
  }
}
