// The rule between a task's arguments and a job's input, in both directions.
import { isRecord } from "../../core/support/check.ts";

export interface Arguments {
  args: unknown[];
  kwargs: Record<string, unknown>;
}

/** The input, and the path in it of the first positional argument. */
export function inputOf({ args, kwargs }: Arguments): { input: unknown; firstAt: (string | 0)[] } {
  if (Object.keys(kwargs).length > 0)
    return { input: args.length > 0 ? { args, kwargs } : kwargs, firstAt: ["args", 0] };
  return args.length > 1 ? { input: args, firstAt: [0] } : { input: args[0], firstAt: [] };
}

export function argumentsOf(input: unknown): Arguments {
  if (Array.isArray(input)) return { args: input, kwargs: {} };
  if (!isRecord(input)) return { args: input === undefined ? [] : [input], kwargs: {} };
  const { args, kwargs } = input;
  const isBoth = Array.isArray(args) && isRecord(kwargs) && Object.keys(input).length === 2;
  return isBoth ? { args, kwargs } : { args: [], kwargs: input };
}
