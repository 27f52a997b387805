import { defineJob } from "millrace";

export function workflow(body, options = {}) {
  return defineJob({ name: "workflow", run: (input, ctx) => body(ctx, input), ...options });
}

/** `ran(name, fn)` is `fn`, counted in `ran.counts`. */
export function counter() {
  const counts = {};
  const ran =
    (name, fn = () => {}) =>
    (...args) => {
      counts[name] = (counts[name] ?? 0) + 1;
      return fn(...args);
    };
  return Object.assign(ran, { counts });
}

/** Runs a job or a flow to its end, through every sleep and retry, and gives the job. */
export async function finished(mill, job, input, options) {
  const { id } = await ("~job" in job ? mill.enqueue(job, input, options) : mill.start(job));
  await mill.runUntilIdle({ fastForward: true });
  return mill.get(id);
}
