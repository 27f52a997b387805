import type * as z from "zod";
import { show } from "../../../core/support/check.ts";
import { formatPath } from "../../../core/values/path.ts";
import { invalidRequest } from "../problems.ts";

const ISSUES_SHOWN = 5;

/** `what` names the whole value in a message, and `root` begins the path of a field. */
export function parse<T>(schema: z.ZodType<T>, value: unknown, what: string, root = ""): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const issues = result.error.issues.slice(0, ISSUES_SHOWN).map((issue) => {
    const field = formatPath(root, issue.path).replace(/^\./, "") || what;
    if (issue.code !== "unrecognized_keys")
      return `${field}: ${issue.message.replace(/^Invalid input: /, "")}`;
    return `${field} has no field ${issue.keys.slice(0, ISSUES_SHOWN).map(show).join(" or ")}`;
  });
  throw invalidRequest(`${issues.join("; ")}. See /docs.`);
}
