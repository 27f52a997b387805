// Makes up an input for a job, for a person to edit. It has the right shape, but may fail a pattern or a refinement.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { catchRejection } from "../core/rejections.ts";
import { isRecord } from "../core/support/check.ts";

export type JsonSchema = Record<string, unknown>;

const FORMATS = new Map([
  ["email", "ada@example.com"],
  ["uri", "https://example.com"],
  ["uuid", "00000000-0000-4000-8000-000000000000"],
  ["date-time", "2030-01-01T00:00:00Z"],
  ["date", "2030-01-01"],
  ["time", "12:00:00"],
  ["duration", "PT1H"],
  ["hostname", "example.com"],
  ["ipv4", "192.0.2.1"],
  ["ipv6", "2001:db8::1"],
]);
const MOST_VALUES = 500;
const LONGEST_TEXT = 200;

const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);
const numberIn = (value: unknown, otherwise: number): number =>
  typeof value === "number" ? value : otherwise;

/** `undefined` if the schema says nothing of its values. */
export function sampleOf(root: JsonSchema): unknown {
  let room = MOST_VALUES;
  // `within` holds the schemas being sampled, so that one which refers to itself ends there.
  const sample = (schema: unknown, within: readonly unknown[]): unknown => {
    if (!isRecord(schema) || within.includes(schema) || room-- <= 0) return undefined;
    const part = (each: unknown): unknown => sample(each, [...within, schema]);
    const given = [
      schema.const,
      listIn(schema.examples)[0],
      schema.default,
      listIn(schema.enum)[0],
    ];
    if (given.some(isPresent)) return given.find(isPresent);
    if (typeof schema.$ref === "string") return part(resolve(root, schema.$ref));
    const choices = listIn(schema.anyOf ?? schema.oneOf).map(part);
    if (choices.length > 0) return choices.find((each) => each != null) ?? choices.find(isPresent);
    const all = listIn(schema.allOf).map(part).filter(isPresent);
    if (all.length > 0) return all.every(isRecord) ? Object.assign({}, ...all) : all[0];
    return sampleOfType(schema, part);
  };
  return sample(root, []);
}

const isPresent = (value: unknown): boolean => value !== undefined;

function resolve(root: JsonSchema, pointer: string): unknown {
  const keys = pointer.split("/").slice(1);
  return keys.reduce<unknown>(
    (at, key) => (isRecord(at) ? at[key.replaceAll("~1", "/").replaceAll("~0", "~")] : undefined),
    root,
  );
}

function sampleOfType(schema: JsonSchema, part: (schema: unknown) => unknown): unknown {
  const types = [schema.type].flat();
  switch (types.find((type) => type !== "null") ?? types[0]) {
    case "object": {
      const required = listIn(schema.required);
      const fields = Object.entries(isRecord(schema.properties) ? schema.properties : {}).map(
        ([name, each]) => [name, part(each) ?? (required.includes(name) ? null : undefined)],
      );
      return Object.fromEntries(fields.filter(([, value]) => isPresent(value)));
    }
    case "array": {
      if (schema.prefixItems) return listIn(schema.prefixItems).map((each) => part(each) ?? null);
      const length = Math.min(Math.max(1, numberIn(schema.minItems, 1)), MOST_VALUES);
      return Array.from({ length }, () => part(schema.items)).filter(isPresent);
    }
    case "string":
      return (
        FORMATS.get(String(schema.format)) ??
        "text"
          .padEnd(Math.min(numberIn(schema.minLength, 0), LONGEST_TEXT), "x")
          .slice(0, numberIn(schema.maxLength, LONGEST_TEXT))
      );
    case "integer":
    case "number":
      return sampleNumber(schema);
    case "boolean":
      return false;
    case "null":
      return null;
    default:
      return undefined;
  }
}

function sampleNumber(schema: JsonSchema): number {
  const step = numberIn(schema.multipleOf, 1);
  const above = numberIn(schema.exclusiveMinimum, -Infinity);
  const below = numberIn(schema.exclusiveMaximum, Infinity);
  const least = Math.max(numberIn(schema.minimum, -Infinity), above);
  const most = Math.min(numberIn(schema.maximum, Infinity), below);
  const nearest = Math.round(Math.min(Math.max(step, least), most) / step) * step;
  const fits = (value: number): boolean =>
    value >= least && value <= most && value > above && value < below;
  return [nearest, nearest + step, nearest - step].find(fits) ?? (least + most) / 2;
}

// Some libraries take an array for an object, so an object comes first.
const GUESSES: readonly unknown[] = [{}, "text", 1, false, [], ...FORMATS.values()];
const MOST_TRIALS = 100;

/**
 * For a schema with no JSON Schema: validates, and tries the next guess wherever there is an issue. A value
 * that no guess fits is left `null`.
 */
export function sampleByTrial(schema: StandardSchemaV1): unknown {
  const holder: JsonSchema = {};
  const tried = new Map<string, number>();
  for (let trial = 0; trial < MOST_TRIALS; trial++) {
    const paths = faultyPaths(schema, holder.input).filter(
      ([name]) => (tried.get(name) ?? 0) <= GUESSES.length,
    );
    if (paths.length === 0) break;
    for (const [name, keys] of paths) {
      const count = tried.get(name) ?? 0;
      tried.set(name, count + 1);
      setAt(holder, ["input", ...keys], structuredClone(GUESSES[count] ?? null));
    }
  }
  return holder.input ?? undefined;
}

function faultyPaths(schema: StandardSchemaV1, value: unknown): [name: string, keys: string[]][] {
  try {
    const result = schema["~standard"].validate(structuredClone(value));
    // An asynchronous schema may be asking a database, so it is not tried again.
    if (result instanceof Promise) catchRejection(result);
    const paths = ((result as StandardSchemaV1.Result<unknown>).issues ?? []).map(({ path = [] }) =>
      path.map((step) => String(typeof step === "object" ? step.key : step)),
    );
    return [...new Map(paths.map((keys) => [JSON.stringify(keys), keys]))];
  } catch {
    return [];
  }
}

function setAt(holder: unknown, [key = "", ...rest]: readonly string[], value: unknown): void {
  if (typeof holder !== "object" || holder === null || key === "__proto__") return;
  const fields = holder as JsonSchema;
  if (rest.length === 0) fields[key] = value;
  else if (Object.hasOwn(fields, key)) setAt(fields[key], rest, value);
}
