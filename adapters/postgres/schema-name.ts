import { invalidOption } from "../../src/core/support/check.ts";

// Narrow, because the name is written into SQL, function bodies included.
const NAME = /^(?!pg_|public$|information_schema$)[A-Za-z_][\w-]{0,62}$/;

export function checkSchemaName(name: unknown = "millrace"): string {
  if (typeof name === "string" && NAME.test(name)) return name;
  const expected =
    'the name of a schema for Millrace alone, not "public": up to 63 letters, digits, "_" or "-"';
  throw invalidOption("schema", expected, name);
}

/** Points our own SQL at the chosen schema. Values are always bound, so it never meets one. */
export function inSchema(schema: string, text: string): string {
  return text.replaceAll('"millrace"', `"${schema}"`);
}
