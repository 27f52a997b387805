import { isMillraceError, MillraceError } from "../../core/errors.ts";
import type { FlowJson } from "../../core/job/flow-types.ts";
import { toFlow } from "../../core/job/flows.ts";
import { validateInput } from "../../core/job/input.ts";
import { DEFAULT_QUEUE } from "../../core/job/names.ts";
import { checkOptions, invalidOption } from "../../core/support/check.ts";
import { decodeValue, encodeValue } from "../../core/values/json.ts";
import { createEnqueuer } from "../../producer/enqueue.ts";
import type { Enqueued, EnqueueOptions } from "../../producer/enqueue-types.ts";
import { ENQUEUE_OPTIONS, toNewJob } from "../../producer/new-job.ts";
import type { Runtime } from "../consumers.ts";
import { checkFlow, takersOf } from "./check.ts";
import { FLOW_JOB, type FlowInput } from "./members.ts";

export function startFlow(
  runtime: Runtime,
  given: unknown,
  options: EnqueueOptions,
): Promise<Enqueued> {
  return runtime.hold(async () => {
    checkOptions(options, ENQUEUE_OPTIONS, "start(job.with(input), options)");
    const { queue = DEFAULT_QUEUE } = options;
    if (runtime.config.roles.isRemote(queue)) {
      throw invalidOption(
        "A flow's own queue",
        "one that runs here, and is not for remote workers",
        queue,
      );
    }
    // Checked as it will be stored, which later changes by the caller cannot reach.
    const flow = decodeValue(encodeValue(checkFlow(toFlow(given)), "flow")) as FlowJson;
    const parts: [FlowJson, string][] = [];
    checkFlow(flow, (...part) => parts.push(part));
    const first = new Set(takersOf(flow));
    for (const [part, path] of parts) {
      await checkJobs(runtime, part, first.has(part)).catch((error: unknown) => {
        if (!isMillraceError(error)) throw error;
        const message = `${path} was refused, so nothing was started. ${error.message}`;
        throw new MillraceError(error.code, message, { cause: error.cause });
      });
    }
    runtime.hasStartedFlows = true;
    const input: FlowInput = { flow };
    return createEnqueuer<[], false>(runtime).enqueue(FLOW_JOB, input, options);
  });
}

/** Finds now the mistakes in options and inputs that would otherwise show only when their turn came. */
async function checkJobs(runtime: Runtime, part: FlowJson, isFirst: boolean): Promise<void> {
  if ("job" in part) {
    const { job: name, input, ...options } = part;
    toNewJob({ name, input: undefined, options: { queue: DEFAULT_QUEUE, ...options } }, runtime);
    if (input !== undefined || isFirst) await checkInputs(runtime, name, [input]);
  } else if ("map" in part) {
    if (isFirst) throw new MillraceError("invalid_option", "A map that comes first needs a list.");
    if ("job" in part.map) await checkInputs(runtime, part.map.job, part.over ?? []);
  }
}

async function checkInputs(
  { config }: Runtime,
  name: string,
  inputs: readonly unknown[],
): Promise<void> {
  const schema = config.specs.get(name)?.schema;
  if (schema) for (const input of inputs) await validateInput(name, schema, input);
}
