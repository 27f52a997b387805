// Validates jobs without enqueueing them, for POST /jobs/check.
import { validateInput } from "../../core/job/input.ts";
import { toNewJob } from "../../producer/new-job.ts";
import { refusalAt } from "./refusal.ts";
import type { ServiceCall } from "./route.ts";
import { checkTarget, type Submission } from "./submit.ts";

/** Throws for the first job whose name, queue, options or input would be refused. */
export async function checkAll(call: ServiceCall, jobs: readonly Submission[]): Promise<void> {
  for (const [index, { name, input, ...given }] of jobs.entries()) {
    try {
      const queue = checkTarget(call, { name, queue: given.queue });
      toNewJob({ name, input, options: { ...given, queue } }, call.runtime.router);
      const schema = call.runtime.specs.get(name)?.schema;
      if (schema) await validateInput(name, schema, input);
    } catch (error) {
      throw refusalAt(index, error);
    }
  }
}
