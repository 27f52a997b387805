// Checks the shape of a flow's JSON.
import { MillraceError } from "../../core/errors.ts";
import type { FlowJson } from "../../core/job/flow-types.ts";
import { checkJobName } from "../../core/job/names.ts";
import { CHILD_OPTIONS } from "../../core/job/step-types.ts";
import { checkChoice, checkOptions, invalidOption, isRecord } from "../../core/support/check.ts";
import { MAX_MEMBERS } from "../journal/limits.ts";

const FIELDS = {
  job: ["job", "input", ...CHILD_OPTIONS],
  chain: ["chain"],
  group: ["group", "onFailure"],
  map: ["map", "over", "onFailure"],
} as const;
const FORMS = Object.keys(FIELDS) as (keyof typeof FIELDS)[];
const MAX_DEPTH = 30;

/** Called for each part of a flow, with its path. */
export type FlowVisitor = (flow: FlowJson, path: string) => void;

export function checkFlow(flow: unknown, visit?: FlowVisitor, path = "flow", depth = 1): FlowJson {
  if (depth > MAX_DEPTH) {
    throw new MillraceError(
      "invalid_option",
      `The flow is nested more than ${MAX_DEPTH} levels deep.`,
    );
  }
  const form = formOf(flow);
  if (!form || !isRecord(flow)) {
    const hint =
      isRecord(flow) && "chord" in flow ? " (a chord is a chain of a group and a job)" : "";
    throw invalidOption(path, `a job, or an object with job, chain, group or map${hint}`, flow);
  }
  checkOptions(flow, FIELDS[form], path);
  checkChoice(flow.onFailure, `${path}.onFailure`, ["fail-fast", "collect-all"]);
  if (form === "job") {
    checkJobName(flow.job, `${path}.job`);
  } else if (form === "map") {
    if (flow.over !== undefined) checkList(flow.over, `${path}.over`);
    if (hasOwnInput(checkFlow(flow.map, visit, `${path}.map`, depth + 1))) {
      const message = `${path}.map has its own input, so it would ignore the items. Leave out .with().`;
      throw new MillraceError("invalid_option", message);
    }
  } else {
    const parts = checkList(flow[form], `${path}.${form}`);
    if (form === "chain" && parts.length === 0) {
      throw new MillraceError("invalid_option", `${path}.chain needs at least one link.`);
    }
    for (const [index, part] of parts.entries())
      checkFlow(part, visit, `${path}.${form}[${index}]`, depth + 1);
  }
  visit?.(flow as FlowJson, path);
  return flow as FlowJson;
}

export function formOf(flow: unknown): (typeof FORMS)[number] | undefined {
  return isRecord(flow) ? FORMS.find((each) => flow[each] !== undefined) : undefined;
}

/** The parts that are given the flow's input. */
export function takersOf(flow: FlowJson): FlowJson[] {
  if ("chain" in flow) return flow.chain.slice(0, 1).flatMap(takersOf);
  if ("group" in flow) return flow.group.flatMap(takersOf);
  return ("job" in flow ? flow.input : flow.over) === undefined ? [flow] : [];
}

export function hasOwnInput(flow: FlowJson): boolean {
  return takersOf(flow).length === 0;
}

export function checkList(list: unknown, what: string): readonly unknown[] {
  if (!Array.isArray(list)) throw invalidOption(what, "an array", list);
  if (list.length <= MAX_MEMBERS) return list;
  throw new MillraceError(
    "invalid_option",
    `${what} has ${list.length} items, over the limit of ${MAX_MEMBERS}. Give each job several items, or nest groups.`,
  );
}
