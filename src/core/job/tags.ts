// The rules for tags, and how a definition gives them.
import { isMillraceError, MillraceError, messageOf } from "../errors.ts";
import { checkText, invalidOption, show } from "../support/check.ts";
import { decodeValue } from "../values/json.ts";
import type { CommonSpec } from "./spec.ts";

export const MOST_TAGS = 10;
export const LONGEST_TAG = 200;

/** A definition's `tags` option. The function gets the input as the handler will. */
export type JobTags<Input> = readonly string[] | ((input: Input) => readonly string[]);

/** In the order given, without repeats. `undefined` if there are none. */
export function checkTags(given: unknown, what = "tags"): string[] | undefined {
  if (!Array.isArray(given)) throw invalidOption(what, "an array of strings", given);
  const tags = [...new Set(given)];
  if (tags.length > MOST_TAGS) throw invalidOption(what, `at most ${MOST_TAGS}`, tags.length);
  return tags.length > 0
    ? tags.map((tag) => checkText(tag, `Each of ${what}`, LONGEST_TAG))
    : undefined;
}

export function mergeTags(
  defined: readonly string[] = [],
  given: readonly string[] = [],
): string[] | undefined {
  return checkTags([...defined, ...given], "a job's tags, with its definition's,");
}

/** Checks a list now, and a function's result at each call. */
export function resolveTags(option: unknown, jobName: string): CommonSpec["tags"] {
  const what = `the tags of job ${show(jobName)}`;
  if (option === undefined) return undefined;
  if (typeof option !== "function") {
    const tags = checkTags(option, what);
    return tags && (() => tags);
  }
  return (input) => {
    try {
      const tags: unknown = option(input);
      if (!(tags instanceof Promise)) return checkTags(tags, what);
      tags.catch(() => {});
      throw new Error("It must not be async.");
    } catch (cause) {
      if (isMillraceError(cause)) throw cause;
      const message = `The tags function of job ${show(jobName)} failed. ${messageOf(cause)}`;
      throw new MillraceError("invalid_option", message, { cause });
    }
  };
}

type Tagging = Pick<CommonSpec, "schema" | "tags">;

/**
 * The definition's tags for a job that is stored whatever its schema says. A refused input is reported
 * when the job runs, so here it gets whichever tags the function can still make of it.
 */
export async function tagsOfUnchecked(
  { schema, tags }: Tagging,
  input: unknown,
): Promise<readonly string[] | undefined> {
  if (!schema || !tags) return tags?.(input);
  const result = await (async () => schema["~standard"].validate(input))().catch(() => undefined);
  if (result && !result.issues) return tags(result.value);
  try {
    return tags(input);
  } catch {
    return undefined;
  }
}

/** For a caller that cannot wait. Behind an asynchronous schema, the function gets the input as stored. */
export function tagsAtOnce(
  { schema, tags }: Tagging,
  stored: string | null,
): readonly string[] | undefined {
  if (!tags) return undefined;
  const input = decodeValue(stored);
  const result = schema?.["~standard"].validate(input);
  if (result instanceof Promise) result.catch(() => {});
  return tags(result && !(result instanceof Promise || result.issues) ? result.value : input);
}
