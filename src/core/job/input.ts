// Checks inputs, results and signals against a job's Standard Schema.

import type { StandardSchemaV1 } from "@standard-schema/spec";
import { MillraceError } from "../errors.ts";
import { hasMethods, show } from "../support/check.ts";
import { formatPath } from "../values/path.ts";
import type { JobSpec } from "./spec.ts";
import { mergeTags } from "./tags.ts";

const ISSUES_SHOWN = 5;

/** Returns the schema's output for an input as it comes back from the store. */
export async function validateInput(
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): Promise<unknown> {
  return outputOf(jobName, await validate(schema, stored));
}

/** Throws what an enqueue would for the input, or for its definition's tags together with these. */
export async function checkAgainst(
  { name, schema, tags }: Pick<JobSpec, "name" | "schema" | "tags">,
  stored: unknown,
  given: readonly string[] | undefined,
): Promise<void> {
  const input = schema ? await validateInput(name, schema, stored) : stored;
  mergeTags(tags?.(input), given);
}

export async function validateResult(
  jobName: string,
  schema: StandardSchemaV1,
  result: unknown,
): Promise<void> {
  outputOf(jobName, await validate(schema, result), "result");
}

/** `role` says what the value is, for the message. */
export async function validateAs(
  role: string,
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): Promise<unknown> {
  return outputOf(jobName, await validate(schema, stored), role, "value");
}

/** For a caller that cannot wait. Returns nothing, with nothing checked, if the schema is asynchronous. */
export function validateInputAtOnce(
  jobName: string,
  schema: StandardSchemaV1,
  stored: unknown,
): { value: unknown } | undefined {
  const result = schema["~standard"].validate(stored);
  if (!(result instanceof Promise)) return { value: outputOf(jobName, result) };
  result.catch(() => {});
  return undefined;
}

// Zod keeps an issue for each bad item, and a valid size allows half a million of them.
const MOST_VALUES_CHECKED_IN_FULL = 10_000;

interface ZodSchema {
  safeParseAsync(
    value: unknown,
    context: object,
  ): Promise<{ data?: unknown; error?: StandardSchemaV1.FailureResult }>;
}

/** Has Zod stop at the first fault in a large value. Standard Schema has no way to ask for that. */
function validate(
  schema: StandardSchemaV1,
  value: unknown,
): ReturnType<StandardSchemaV1["~standard"]["validate"]> {
  const isZod = "_zod" in schema && hasMethods<ZodSchema>(schema, "safeParseAsync");
  if (!isZod || roomAfter(value, MOST_VALUES_CHECKED_IN_FULL) >= 0)
    return schema["~standard"].validate(value);
  return schema
    .safeParseAsync(value, { abortEarly: true })
    .then(({ data, error }) => (error ? { issues: error.issues } : { value: data }));
}

/** Takes one from `room` for each value, and stops once it is negative. */
function roomAfter(value: unknown, room: number): number {
  let left = room - 1;
  if (typeof value !== "object" || value === null) return left;
  for (const child of Array.isArray(value) ? value : Object.values(value)) {
    if (left < 0) break;
    left = roomAfter(child, left);
  }
  return left;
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
