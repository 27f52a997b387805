// The signals that a job declares, and the checks of their names and values.
import type { StandardSchemaV1 } from "@standard-schema/spec";
import { MillraceError } from "../errors.ts";
import { show } from "../support/check.ts";
import { decodeValue, encodeValue } from "../values/json.ts";
import { validateAs } from "./input.ts";
import type { CommonSpec } from "./spec.ts";

type Declaring = Pick<CommonSpec, "name" | "signals">;

/** `undefined` if the job declares no signals, and so takes any. Throws for a name that it does not declare. */
export function schemaOfSignal(job: Declaring, name: string): StandardSchemaV1 | undefined {
  const schema = job.signals?.get(name);
  if (schema || !job.signals) return schema;
  const declared = [...job.signals.keys()].map(show).join(", ") || "none";
  throw new MillraceError(
    "invalid_option",
    `Job ${show(job.name)} has no signal ${show(name)}. It declares: ${declared}.`,
  );
}

/** Takes a signal's value as stored, and returns its schema's output, as stored. */
export async function checkSignal(
  job: Declaring,
  name: string,
  stored: string | null,
): Promise<string | null> {
  const schema = schemaOfSignal(job, name);
  if (!schema) return stored;
  const output = await validateAs(`signal ${show(name)}`, job.name, schema, decodeValue(stored));
  // A wait gives `null` for no value, since `undefined` means a timeout.
  return encodeValue(output ?? null, "signal");
}
