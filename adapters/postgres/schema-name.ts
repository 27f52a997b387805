import { invalidOption } from "../../src/core/support/check.ts";

// Strict, because the name is interpolated into SQL, including function bodies.
const NAME = /^(?!pg_|public$|information_schema$)[A-Za-z_][\w-]{0,62}$/;

export function checkSchemaName(name: unknown = "millrace"): string {
  if (typeof name === "string" && NAME.test(name)) return name;
  const expected =
    'the name of a schema for Millrace alone, not "public": up to 63 letters, digits, "_" or "-"';
  throw invalidOption("schema", expected, name);
}

/** Rewrites our SQL for the chosen schema. User values are always bound, so none can be altered. */
export function inSchema(schema: string, text: string): string {
  return text.replaceAll('"millrace"', `"${schema}"`);
}
