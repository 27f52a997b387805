// The inputs that are written in a flow, and so can be checked when it starts.
import type { FlowJson } from "../../core/job/flow-types.ts";
import { wasValidated } from "../../core/job/validated.ts";
import { decodeValue } from "../../core/values/json.ts";
import type { ClaimedJob } from "../../store/queue.ts";
import { checkFlow, takersOf } from "./check.ts";
import { FLOW_JOB, type FlowInput, type Member } from "./members.ts";

/** For each job's name, the inputs that do not depend on an earlier link's result. */
export function givenInputs(flow: FlowJson): Map<string, unknown[]> {
  const given = new Map<string, unknown[]>();
  const first = new Set(takersOf(flow));
  const add = (name: string, input: unknown): void => {
    if (!given.get(name)?.push(input)) given.set(name, [input]);
  };
  checkFlow(flow, (part) => {
    if ("job" in part && (part.input !== undefined || first.has(part))) add(part.job, part.input);
    if ("map" in part && "job" in part.map)
      for (const input of part.over ?? []) add(part.map.job, input);
  });
  return given;
}

/** Tells whether a child of this job had its input checked by the mill that started the flow. */
export function checkedAtStart(parent: ClaimedJob): (member: Member) => boolean {
  if (parent.name !== FLOW_JOB || !wasValidated(parent)) return () => false;
  const { flow } = decodeValue(parent.input) as FlowInput;
  const keyOf = (name: unknown, input: unknown): string => `${name} ${JSON.stringify(input)}`;
  const checked = new Set(
    [...givenInputs(flow)].flatMap(([name, inputs]) => inputs.map((input) => keyOf(name, input))),
  );
  return ({ job, input }) => job === FLOW_JOB || checked.has(keyOf(job, input));
}
