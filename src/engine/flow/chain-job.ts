// The built-in job behind a Celery chain. It is not a flow, since each of its links may have an
// input of its own and still take the last one's result.
import type { JobContext } from "../../core/job/context.ts";
import { definitionOf } from "../../core/job/define.ts";
import { resolveSpec } from "../../core/job/options.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import type { ChildOptions } from "../../core/job/step-types.ts";

export const CHAIN_JOB = "millrace.chain";

type Path = readonly (string | number)[];

export interface ChainLink {
  job: string;
  input?: unknown;
  options: ChildOptions;
  /** Where in the input the result of the link before goes, if it takes that. */
  resultAt?: Path;
  /** Its input is a whole message for a worker, to which no definition's schema applies. */
  isMessage?: true;
}

export function chainSpec(): JobSpec {
  return resolveSpec({
    name: CHAIN_JOB,
    async run(links: ChainLink[], ctx: JobContext) {
      let result: unknown;
      for (const { job: name, input, options, resultAt, isMessage } of links) {
        const job = isMessage ? definitionOf(resolveSpec({ name, run: () => {} })) : name;
        const whole = resultAt ? withValue(input, resultAt, result ?? null) : input;
        result = await ctx.call(name, job, whole, options);
      }
      return result;
    },
  });
}

function withValue(whole: unknown, [key, ...rest]: Path, value: unknown): unknown {
  if (key === undefined) return value;
  const copy = Array.isArray(whole) ? [...whole] : { ...(whole as object) };
  return Object.assign(copy, { [key]: withValue(Reflect.get(copy, key), rest, value) });
}
