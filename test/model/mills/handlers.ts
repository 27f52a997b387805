import { defineJob, PermanentError } from "millrace";
import { ATTEMPTS, flowOf } from "./plans.ts";

const COMMON = { retry: { attempts: ATTEMPTS, jitter: 0 }, timeout: "1d" };

/** The jobs that act out plans, in one process. `witness` hears of what they do. */
export function jobsFor(witness, sleep, undoOnCancel) {
  const task = async ({ path, failures, takes }, ctx) => {
    witness.started(ctx.id);
    if (takes) await sleep(takes);
    if (ctx.attempt <= failures) throw new Error("Planned");
    witness.write(ctx, path);
    return path;
  };

  const write = async (ctx, { path, isFlaky, takes }) => {
    const work = async (step) => {
      if (takes) await sleep(takes);
      if (isFlaky && step.attempt === 1) throw new Error("Planned");
      return witness.write(step, path);
    };
    const undo = (_, step) => witness.write(step, `${path} undone`);
    witness.given(path, await ctx.step(path, work, { undo }));
  };

  const call = async (ctx, { children, catches }) => {
    const calls = children.map((child) => ctx.call(child.path, flowOf(child)));
    return Promise.all(catches ? calls.map((each) => each.catch(() => "caught")) : calls);
  };

  const workflow = async (plan, ctx) => {
    witness.started(ctx.id);
    const { steps, from = 0, results = [] } = plan;
    for (const step of steps.slice(from)) {
      const { kind, path, children } = step;
      if (kind === "continue")
        return ctx.continueAs({ ...plan, from: steps.indexOf(step) + 1, results });
      if (kind === "throw") throw new PermanentError("Planned");
      if (kind === "write") await write(ctx, step);
      if (kind === "sleep") await ctx.sleep(path, "10s");
      if (kind === "timeout") await ctx.waitFor("never", { timeout: "5s" });
      if (kind === "spawn") await ctx.spawn(path, flowOf(children[0]));
      if (kind === "signal") results.push(await ctx.waitFor("go"));
      if (kind === "call") results.push(await call(ctx, step));
    }
    return results;
  };

  return [
    defineJob({ name: "task", run: task, ...COMMON }),
    defineJob({ name: "workflow", run: workflow, undoOnCancel, ...COMMON }),
  ];
}
