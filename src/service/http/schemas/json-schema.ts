import * as z from "zod";
import { NAMES } from "./fields.ts";

export type JsonSchema = z.core.JSONSchema.JSONSchema;

type Draft = "draft-2020-12" | "draft-07";

/** Converts the schemas of one document, whose components are to hold `named`. */
export class JsonSchemas {
  readonly named: Record<string, JsonSchema> = {};
  readonly #target: Draft;

  constructor(target: Draft) {
    this.#target = target;
  }

  convert(schema: z.ZodType): JsonSchema {
    const metadata = z.registry<z.core.GlobalMeta>();
    metadata.get = (each) => {
      const id = NAMES.get(each);
      return { ...z.globalRegistry.get(each), ...(id && { id }) };
    };
    // Wrap the schema in an object, so that a named one becomes a $ref even at the top level.
    const options = { io: "input", metadata, target: this.#target } as const;
    const converted = JSON.stringify(z.toJSONSchema(z.object({ schema }), options));
    const { properties, $defs, definitions } = JSON.parse(
      converted.replace(/"#\/(\$defs|definitions)\//g, '"#/components/schemas/'),
    );
    Object.assign(this.named, $defs, definitions);
    return properties.schema;
  }
}
