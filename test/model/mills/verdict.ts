import { expect } from "vitest";
import { decodeParent } from "../../../src/core/job/parent.ts";
import { isLive } from "../reference/jobs.ts";
import { FAILED, outcomeOf, stepsLeftBehind } from "./plans.ts";

const rootOf = (path) => path.split(".")[0];
const MOST_LOST_LEASES = 4;
const isConvicted = ({ state, errors }) => state === "dead" && errors.at(-1).code === "crashed";

/** The jobs that have a part of a plan, each with it. */
function partsOf(run) {
  return run.jobs((job) => run.planOf(job)).map((job) => ({ job, plan: run.planOf(job) }));
}

/** Once all is quiet, and before a last signal could let an orphan finish by itself. */
export function expectCancelsToHaveSpread(run) {
  const parts = partsOf(run);
  const byId = new Map(run.jobs().map((job) => [job.id, job]));
  for (const { job, plan } of parts.filter(({ job }) => job.parent)) {
    const { id, bond } = decodeParent(job.parent);
    if (byId.get(id).state !== "cancelled" || bond === "detached") continue;
    if (job.state === "cancelled") run.reach("a cancel reaches a child");
    // A very late repeat of a revival can restart a child.
    if (!run.retried.has(rootOf(plan.path)))
      expect(isLive(job), `${plan.path} is not left live by a cancelled parent`).toBe(false);
  }
}

export async function expectOutcomes(run) {
  const live = run.jobs(isLive).map((job) => `${run.planOf(job)?.path ?? job.name} ${job.state}`);
  expect(live, "every job finishes, and every parent settles").toEqual([]);
  const parts = partsOf(run);
  const paths = parts.map(({ plan }) => plan.path);
  expect(paths, "no child is started twice").toEqual([...new Set(paths)]);
  for (const [id, { path }] of run.roots) expect(paths, `accepted job ${id}`).toContain(path);

  const isStopped = (job) =>
    isConvicted(job) || (job.state === "cancelled" && run.cancelled.has(job.id));
  const stopped = new Set(parts.flatMap(({ job, plan }) => (isStopped(job) ? [plan.path] : [])));
  for (const job of run.jobs(isConvicted))
    expect(job.lostLeases, "a conviction is earned").toBeGreaterThanOrEqual(MOST_LOST_LEASES);
  const applied = await run.witness.applied();
  for (const part of parts) {
    if (!isPredictable(run, rootOf(part.plan.path))) continue;
    expectOutcome(run, part, stopped);
    expectSpawns(part, paths);
    expectRerun(run, part);
    if (!run.retried.has(rootOf(part.plan.path))) expectEffects(run, part, applied);
  }
}

/**
 * The model does not say what a tree comes to if one of its flows was convicted, or if it was retried
 * after a failure from outside: whether that is tried again depends on how far the run had got.
 */
function isPredictable(run, root) {
  const byId = new Map(run.jobs().map((job) => [job.id, job]));
  const topOf = (job) => (job.parent ? topOf(byId.get(decodeParent(job.parent).id)) : job);
  const tree = run.jobs((job) => run.planOf(topOf(job)).path === root);
  const wasConvicted = ({ errors }) => errors.some(({ code }) => code === "crashed");
  if (!run.retried.has(root)) return !tree.some((job) => wasConvicted(job) && !run.planOf(job));
  return !tree.some((job) => wasConvicted(job) || (job.parent && run.cancelled.has(job.id)));
}

function expectOutcome(run, { job, plan }, stopped) {
  // The parent's own outcome shows whether it had reason to.
  if (job.state === "cancelled" && job.parent) return;
  // Why a member was rejected depends on which failure came first.
  const withoutReasons = (key, value) => (key === "reason" ? undefined : value);
  const outcome = job.state === "succeeded" ? JSON.parse(job.result, withoutReasons) : FAILED;
  expect(outcome, `the outcome of ${plan.path}`).toEqual(outcomeOf(plan, stopped));
  if (job.state === "cancelled") expect([...run.cancelled]).toContain(job.id);
  run.reach(`a ${plan.kind} ends ${job.state}`);
  if (job.state === "succeeded" && run.retried.has(plan.path)) run.reach("a retried run succeeds");
}

function expectSpawns({ job, plan }, paths) {
  if (job.state !== "succeeded") return;
  for (const { kind, children } of plan.steps ?? []) {
    if (kind !== "spawn") continue;
    const isStarted = paths.some((path) => path.startsWith(children[0].path));
    expect(isStarted, `spawned job ${children[0].path} is not lost`).toBe(true);
  }
}

function expectRerun({ witness, reach, rerun }, { job, plan }) {
  const path = plan.steps?.at(-1).path;
  if (job.state !== "succeeded" || !rerun.has(path)) return;
  expect(witness.values.get(path).size, `the results of ${path}`).toBeGreaterThan(1);
  reach("a step is run again");
}

function expectEffects(run, { job, plan }, applied) {
  const { witness, reach } = run;
  const leftBehind = stepsLeftBehind(job).map(({ path }) => path);
  const undoesOnCancel = run.undoOnCancel || run.undone.has(job.id);
  const times = (what) => applied.filter((each) => each === what).length;
  const hasSucceeded = job.state === "succeeded";
  if (plan.kind === "task" && (hasSucceeded || witness.app))
    expect(times(plan.path), `the writes of ${plan.path}`).toBe(Number(hasSucceeded));
  for (const { path } of plan.steps?.filter(({ kind }) => kind === "write") ?? []) {
    const values = witness.values.get(path)?.size ?? 0;
    const [done, undone] = [times(path), times(`${path} undone`)];
    expect(values, `saved step ${path} does not run again`).toBeLessThanOrEqual(1);
    expect(Math.max(done, undone), `step ${path} is applied once`).toBeLessThanOrEqual(1);
    if (hasSucceeded || leftBehind.includes(path)) {
      expect([done, undone], `step ${path} and its undo`).toEqual([1, 0]);
      continue;
    }
    if (job.state === "cancelled" && !undoesOnCancel) continue;
    // Without database steps, one may have had its effect and never been saved.
    if (witness.app || values > 0) expect(undone, `the undo of ${path}`).toBe(done);
    if (undone > 0) reach(`a step of a ${job.state} job is undone`);
  }
}
