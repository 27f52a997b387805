import type { JobContext } from "../../core/job/context.ts";
import type { FlowJson } from "../../core/job/flow-types.ts";
import { resolveSpec } from "../../core/job/options.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { checkFlow, hasOwnInput } from "./check.ts";
import { FLOW_JOB, type FlowInput } from "./members.ts";

/** The built-in job that runs a flow: a workflow that calls the flow's links in turn. */
export function flowSpec(): JobSpec {
  return resolveSpec({
    name: FLOW_JOB,
    run: ({ flow, input }: FlowInput, ctx: JobContext) => follow(checkFlow(flow), input, ctx),
  });
}

async function follow(flow: FlowJson, input: unknown, ctx: JobContext): Promise<unknown> {
  if (!("chain" in flow))
    return ctx.call(nameOf(flow), flow, hasOwnInput(flow) ? undefined : input);
  let result = input;
  for (const link of flow.chain) result = await follow(link, result, ctx);
  return result;
}

function nameOf(flow: FlowJson): string {
  return "job" in flow ? flow.job : "map" in flow ? "map" : "group";
}
