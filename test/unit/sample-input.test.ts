import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import * as v from "valibot";
import { expect, onTestFinished, test } from "vitest";
import * as z from "zod";
import * as mini from "zod/mini";
import { apiOf } from "../support/api.ts";

async function described(input) {
  const jobs = [defineJob({ name: "job", input, run() {} })];
  const mill = createMillrace({ store: sqlite(":memory:"), jobs });
  onTestFinished(() => mill.close());
  return (await apiOf(mill).call("GET /definitions")).definitions[0];
}

const tree = z.object({
  name: z.string(),
  get branches() {
    return z.array(tree);
  },
});

test.each(
  Object.entries({
    formats: z.object({ to: z.email(), id: z.uuid(), at: z.iso.datetime(), page: z.url() }),
    "a date": z.object({ at: z.coerce.date(), n: z.int() }),
    bounds: z.tuple([
      z.int().gt(10).multipleOf(5),
      z.number().gt(0).lt(1),
      z.int().negative(),
      z.string().length(9),
      z.string().max(2),
      z.array(z.boolean()).min(3),
    ]),
    choices: z.discriminatedUnion("kind", [
      z.object({ kind: z.literal("a"), size: z.enum(["s", "m"]).nullable() }),
      z.object({ kind: z.literal("b") }),
    ]),
    "both of two": z.intersection(z.object({ a: z.int() }), z.object({ b: z.string() })),
    recursion: z.object({ tree, any: z.unknown(), none: z.null() }),
    Valibot: v.object({
      to: v.pipe(v.string(), v.email()),
      order: v.object({ count: v.number(), lines: v.array(v.string()), isGift: v.boolean() }),
    }),
    "Zod Mini": mini.object({ id: mini.uuid(), count: mini.int() }),
  }),
)("the sample for %s passes its schema", async (_, schema) => {
  const { sampleInput } = await described(schema);
  expect(sampleInput).toBeDefined();
  expect((await schema["~standard"].validate(sampleInput)).issues).toBeUndefined();
});

test("examples and defaults come first, and a value that cannot be guessed is null", async () => {
  const zod = z.object({
    sku: z.string().meta({ examples: ["SKU-1"] }),
    copies: z.int().default(3),
  });
  expect(await described(zod)).toMatchObject({
    sampleInput: { sku: "SKU-1", copies: 3 },
    inputSchema: { required: ["sku"] },
  });
  const { sampleInput, inputSchema } = await described(v.object({ size: v.picklist(["s", "m"]) }));
  expect([sampleInput, inputSchema]).toEqual([{ size: null }, undefined]);
});

test("there is none without a schema, or from one that is asynchronous or throws", async () => {
  const schemaOf = (validate) => ({ "~standard": { version: 1, vendor: "own", validate } });
  const refuse = () => {
    throw new Error("No");
  };
  for (const schema of [undefined, schemaOf(refuse), schemaOf(async () => refuse())])
    expect(await described(schema)).not.toHaveProperty("sampleInput");
});
