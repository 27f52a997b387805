import * as fc from "fast-check";
import { oneKindOf, recordOf } from "../explore.ts";

// A plan is a tree of tasks, workflows and flows. It is a job's input, and says what the handler does.

export const ATTEMPTS = 3;
export const FAILED = "failed";

const queue = fc.constantFrom("default", "limited");
const some = (item, maxLength) => fc.array(item, { minLength: 1, maxLength, size: "max" });

const task = recordOf({
  kind: fc.constant("task"),
  queue,
  failures: fc.constantFrom(0, 0, 0, 0, 1, ATTEMPTS),
  // Only tasks have keys: under `perKey: 1`, a workflow would keep its key from its children.
  "key?": fc.constantFrom("a", "a", "b"),
  "takes?": fc.constantFrom(500, 20_000),
});

function planOf(depth) {
  if (depth === 0) return task;
  const child = fc.oneof(task, planOf(depth - 1));
  const step = oneKindOf({
    write: [4, { "isFlaky?": fc.constant(true), "takes?": fc.constant(2000) }],
    sleep: [1, {}],
    signal: [3, {}],
    timeout: [1, {}],
    call: [4, { children: some(child, 2), catches: fc.boolean() }],
    spawn: [1, { children: some(child, 1) }],
    continue: [2, {}],
    throw: [1, {}],
  });
  return oneKindOf({
    workflow: [4, { queue, steps: some(step, 4) }],
    group: [
      2,
      { children: some(child, 3), onFailure: fc.constantFrom("fail-fast", "collect-all") },
    ],
    chain: [1, { children: some(child, 2) }],
  });
}

export const plan = fc.oneof(task, { weight: 4, arbitrary: planOf(2) });

/** Names each part by its place in the tree, as in "r0.2.1". */
export function withPaths(part, path) {
  const named = (list) => list?.map((each, place) => withPaths(each, `${path}.${place}`));
  return { ...part, path, steps: named(part.steps), children: named(part.children) };
}

export function flowOf(part) {
  const { kind, children, onFailure, queue, key } = part;
  if (kind === "group") return { group: children.map(flowOf), onFailure };
  if (kind === "chain") return { chain: children.map(flowOf) };
  return { job: kind, input: part, queue, ...(key && { key }) };
}

/** What a plan must come to, however it is run, given the paths of the jobs that were stopped. */
export function outcomeOf(part, stopped) {
  if (stopped.has(part.path)) return FAILED;
  if (part.kind === "task") return part.failures < ATTEMPTS ? part.path : FAILED;
  if (part.kind === "workflow") return outcomeOfSteps(part.steps, stopped);
  const outcomes = part.children.map((child) => outcomeOf(child, stopped));
  if (part.onFailure === "collect-all")
    return outcomes.map((value) =>
      value === FAILED ? { status: "rejected" } : { status: "fulfilled", value },
    );
  if (outcomes.includes(FAILED)) return FAILED;
  return part.kind === "chain" ? outcomes.at(-1) : outcomes;
}

function outcomeOfSteps(steps, stopped) {
  const results = [];
  let signals = 0;
  for (const { kind, children, catches } of steps) {
    if (kind === "throw") return FAILED;
    // The signals to each job are numbered, and must each be taken once, in order.
    if (kind === "signal") results.push(++signals);
    if (kind !== "call") continue;
    const outcomes = children.map((child) => outcomeOf(child, stopped));
    if (outcomes.includes(FAILED) && !catches) return FAILED;
    results.push(outcomes.map((outcome) => (outcome === FAILED ? "caught" : outcome)));
  }
  return results;
}

/** The steps that a job ran before it last continued. */
export function stepsLeftBehind({ input }) {
  const { steps = [], from = 0 } = JSON.parse(input);
  return steps.slice(0, from);
}
