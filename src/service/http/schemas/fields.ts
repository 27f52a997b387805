// Building blocks for the request and reply schemas.
import * as z from "zod";
import { JOB_STATES } from "../../../core/job/state.ts";
import { isRecord } from "../../../core/support/check.ts";

// These schemas check only names and types. The core checks ranges and formats.

/** The schemas that have a name in the OpenAPI document. */
export const NAMES: Map<unknown, string> = new Map();

export function named<Schema extends z.ZodType>(name: string, schema: Schema): Schema {
  NAMES.set(schema, name);
  return schema;
}

/** An object with no other fields. Many languages send `null` for an unset one, so that counts as absent. */
export function fields<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodType<z.output<z.ZodObject<Shape, z.core.$strict>>> {
  const object = z.strictObject(shape);
  const isUnset = ([name, value]: [string, unknown]): boolean =>
    value === null &&
    Object.hasOwn(shape, name) &&
    !z.safeParse(shape[name] as z.ZodType, null).success;
  return z.preprocess((value) => {
    if (!isRecord(value) || !Object.values(value).includes(null)) return value;
    return Object.fromEntries(Object.entries(value).filter((entry) => !isUnset(entry)));
  }, object);
}

export const text = (description: string): z.ZodString => z.string().describe(description);
export const anyJson = (description: string): z.ZodOptional<z.ZodUnknown> =>
  z.unknown().describe(description).optional();

export const duration = (description: string): z.ZodType<string | number> =>
  z
    .union([z.string(), z.number()], 'expected milliseconds or a duration such as "30s"')
    .describe(`${description} Milliseconds, or text such as "30s".`);

export const moment = (description: string): z.ZodType<string | number> =>
  z
    .union([z.string(), z.number()], "expected an ISO 8601 time, or milliseconds since 1970")
    .describe(`${description} An ISO 8601 time with its zone, or milliseconds since 1970.`);

export const state = z.enum(JOB_STATES);
// Keep only the first invalid label, if any, so that refusing many costs no more than refusing one.
export const labels = z.preprocess(
  (value) => {
    const wrong =
      isRecord(value) && Object.entries(value).find(([, each]) => typeof each !== "string");
    return wrong ? Object.fromEntries([wrong]) : value;
  },
  z.record(z.string(), z.string()),
);

/** An integer in a query string, where it arrives as text. */
export const count = (description: string): z.ZodType<number> =>
  z.preprocess(asNumber, z.int()).describe(description);
export const queryDuration = (description: string): z.ZodType<string | number> =>
  z.preprocess(asNumber, duration(description));

function asNumber(value: unknown): unknown {
  return typeof value === "string" && /^-?\d+$/.test(value) ? Number(value) : value;
}
