// Compiled, never run.

import { defineJob, defineRemoteJob, type InputOf, type JobContext } from "millrace";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const input = z.object({ id: z.string().transform(Number) });

defineJob({ name: "parsed", input, tags: ({ id }) => [id.toFixed()], run() {} });
defineRemoteJob({ name: "remote", queue: "far", input, tags: ({ id }) => [id.toFixed()] });
defineJob({ name: "fixed", tags: ["a"] as const, run() {} });

const before = defineJob({
  name: "before",
  tags: (order) => [order.id],
  run: (order: { id: string }) => order.id,
});
const annotated = defineJob({
  name: "annotated",
  tags: (order) => [order.id],
  run: (order: { id: string }, ctx: JobContext) => order.id + ctx.id,
});
const after = defineJob({
  name: "after",
  run: (order: { id: string }, ctx) => order.id + ctx.id,
  tags: (order) => [order.id],
});
const own = defineJob({
  name: "own",
  tags: (order: { id: string }) => [order.id],
  run: (order, ctx) => order.id + ctx.id,
});
expectTypeOf<
  InputOf<typeof before | typeof annotated | typeof after | typeof own>
>().toEqualTypeOf<{ id: string }>();

// @ts-expect-error: a tag is text.
defineJob({ name: "number", input, tags: ({ id }) => [id], run() {} });
// @ts-expect-error: the function cannot be async.
defineJob({ name: "async", tags: async () => ["a"], run() {} });
