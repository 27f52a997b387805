// Checks inputs, results and signals against a job's Standard Schema.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { MillraceError } from "../errors.ts";
import { show } from "../support/check.ts";
import { formatPath } from "../values/path.ts";

const ISSUES_SHOWN = 5;

/** Returns the schema's output for an input as it comes back from the store. */
export async function validateInput(
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): Promise<unknown> {
  return outputOf(jobName, await schema["~standard"].validate(stored));
}

export async function validateResult(
  jobName: string,
  schema: StandardSchemaV1,
  result: unknown,
): Promise<void> {
  outputOf(jobName, await schema["~standard"].validate(result), "result");
}

/** `role` says what the value is, for the message. */
export async function validateAs(
  role: string,
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): Promise<unknown> {
  return outputOf(jobName, await schema["~standard"].validate(stored), role, "value");
}

/** For a caller that cannot wait. Returns `false`, with nothing checked, if the schema is asynchronous. */
export function validateInputAtOnce(
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): boolean {
  const result = schema["~standard"].validate(stored);
  if (result instanceof Promise) result.catch(() => {});
  else outputOf(jobName, result);
  return !(result instanceof Promise);
}

function outputOf(
  jobName: string,
  result: StandardSchemaV1.Result<unknown>,
  role = "input",
  root = role,
): unknown {
  if (!result.issues) return result.value;
  const shown = result.issues.slice(0, ISSUES_SHOWN).map((issue) => describeIssue(issue, root));
  const hidden = result.issues.length - shown.length;
  if (hidden > 0) shown.push(`and ${hidden} more`);
  const hint = shown.some((issue) => /\bdate\b/i.test(issue))
    ? ` The schema sees the ${root} as JSON, where a Date is its ISO string: with Zod, use z.coerce.date().`
    : "";
  throw new MillraceError(
    "invalid_input",
    `Invalid ${role} for job ${show(jobName)}: ${shown.join("; ")}.${hint}`,
    { cause: result.issues },
  );
}

function describeIssue({ path = [], message }: StandardSchemaV1.Issue, role: string): string {
  const keys = path.map((step) => (typeof step === "object" ? step.key : step));
  return `${formatPath(role, keys)}: ${message}`;
}
