// Compiled, never run.

import { sql } from "drizzle-orm";
import {
  chain,
  chord,
  createMillrace,
  defineJob,
  type Flow,
  group,
  type JobContext,
  map,
  type ResultOf,
  type Settled,
  type SignalsContext,
  type StepError,
} from "millrace";
import { sqlite } from "millrace/sqlite";
import { expectTypeOf } from "vitest";
import { z } from "zod";

const add = defineJob({ name: "add", run: (n: number) => n + 1 });
const show = defineJob({ name: "show", run: (n: number) => `${n}` });
const sum = defineJob({ name: "sum", run: (all: number[]) => all.length });
const pair = defineJob({ name: "pair", run: ([n, text]: [number, string]) => ({ n, text }) });
const upTo = defineJob({ name: "upTo", run: (n: number) => [n] });
const ping = defineJob({ name: "ping", run() {} });
const report = defineJob({ name: "report", run: (all: Settled<number>[]) => all.length > 0 });
const mill = createMillrace({ store: sqlite(":memory:"), jobs: [add] });
const resultOf = async <Result>(flow: Flow<Result>) => mill.result((await mill.start(flow)).id);

export async function flows(parsed: unknown) {
  expectTypeOf(await resultOf(chain(add.with(1), add, show))).toBeString();
  expectTypeOf(await resultOf(chain(ping, add.with(1), ping, show.with(2)))).toBeString();
  expectTypeOf(await resultOf(group([add.with(1), show.with(1), ping]))).toEqualTypeOf<
    [number, string, null]
  >();
  expectTypeOf(await resultOf(chord([add.with(1), add.with(2)], sum))).toBeNumber();
  expectTypeOf(await resultOf(chord([], sum))).toBeNumber();
  expectTypeOf(
    await resultOf(
      chord(
        [1, 2].map((n) => add.with(n)),
        sum,
      ),
    ),
  ).toBeNumber();
  expectTypeOf(
    await resultOf(chord([add.with(1)], report, { onFailure: "collect-all" })),
  ).toBeBoolean();
  expectTypeOf(await resultOf(chain(add.with(1), chord([add, show], pair)))).toEqualTypeOf<{
    n: number;
    text: string;
  }>();
  expectTypeOf(await resultOf(map(show, [1, 2]))).toEqualTypeOf<string[]>();
  expectTypeOf(await resultOf(chain(upTo.with(1), map(chain(add, add)), sum))).toBeNumber();
  expectTypeOf(
    await resultOf(chain(upTo.with(1), map(add, { onFailure: "collect-all" }), report)),
  ).toBeBoolean();
  await mill.start(chain(...[1, 2].map((n) => add.with(n))));
  await mill.start({ chain: [{ job: "add", input: 1 }, { job: "show" }] });
  const optional = defineJob({ name: "optional", run: (n: number | undefined) => n });
  await mill.start(chain(ping, optional, { job: "remote" }, add));
  await mill.start(parsed as Flow);

  // @ts-expect-error The input is checked.
  add.with("1");
  // @ts-expect-error A string is not the next job's input.
  chain(add.with(1), show, add);
  // @ts-expect-error Nor is it that of a group's member.
  chain(show.with(1), group([ping, add]));
  // @ts-expect-error A map needs a list.
  chain(add.with(1), map(add));
  // @ts-expect-error The list's items are checked.
  map(add, ["1"]);
  // @ts-expect-error The callback takes numbers.
  chord([show.with(1)], sum);
  // @ts-expect-error Under collect-all it gets outcomes.
  chord([add.with(1)], sum, { onFailure: "collect-all" });
  // @ts-expect-error The first link has no input.
  await mill.start(chain(add, show));
}

const order = defineJob({
  name: "order",
  async run(_, ctx) {
    const made = await ctx.step("make", async () => ({ at: new Date() }), {
      undo: (result) => expectTypeOf(result).toEqualTypeOf<{ at: string }>(),
    });
    expectTypeOf(made).toEqualTypeOf<{ at: string }>();
    await ctx.step("write", (step) => step.writeOnSuccess([sql`SELECT 1`]));
    expectTypeOf(await ctx.waitFor(["yes", "no"])).toEqualTypeOf<
      { name: "yes" | "no"; value: unknown } | undefined
    >();
    expectTypeOf(await ctx.waitFor<Date>("when")).toEqualTypeOf<string | undefined>();
    expectTypeOf(await ctx.call("show", show, 1)).toBeString();
    expectTypeOf(await ctx.call("all", map(add, [1]))).toEqualTypeOf<number[]>();
    expectTypeOf(await ctx.call("by name", "other", 1, { queue: "far" })).toBeUnknown();
    expectTypeOf(await mill.result((await ctx.spawn("later", show, 1)).id)).toBeString();
    expectTypeOf(await ctx.waitFor<boolean>("ok")).toEqualTypeOf<boolean | undefined>();
    await ctx.call("ping", ping);
    // @ts-expect-error The child's input is checked.
    await ctx.call("show", show, "1");
    // @ts-expect-error And is needed.
    await ctx.call("show", show);
    return { isDone: true };
  },
});
expectTypeOf<ResultOf<typeof order>>().toEqualTypeOf<{ isDone: boolean }>();

defineJob({
  name: "batch",
  batch: { size: 2 },
  // @ts-expect-error A batch has no steps.
  runBatch: (jobs) => jobs.map(({ ctx }) => ctx.sleep("a", 1)),
});

const signals = {
  paid: z.object({ cents: z.int() }),
  due: z.coerce.date(),
  stop: z.undefined(),
};
const anyWorkflow = (ctx: JobContext) => ctx.sleep("pause", 1);
const awaitPayment = (ctx: SignalsContext<typeof signals>) => ctx.waitFor("paid");

const declaring = defineJob({
  name: "declaring",
  input: z.object({ order: z.string() }),
  signals,
  undoOnCancel: true,
  async run(input, ctx) {
    expectTypeOf(input).toEqualTypeOf<{ order: string }>();
    expectTypeOf(await ctx.waitFor("paid")).toEqualTypeOf<{ cents: number } | undefined>();
    expectTypeOf(await ctx.waitFor("due", { timeout: "1h" })).toEqualTypeOf<string | undefined>();
    expectTypeOf(await ctx.waitFor(["paid", "stop"])).toEqualTypeOf<
      { name: "paid"; value: { cents: number } } | { name: "stop"; value: null } | undefined
    >();
    // @ts-expect-error The name is checked.
    await ctx.waitFor("payed");
    // @ts-expect-error In a list too.
    await ctx.waitFor(["paid", "stpo"]);
    await anyWorkflow(ctx);
    return (await awaitPayment(ctx))?.cents;
  },
});
expectTypeOf<ResultOf<typeof declaring>>().toEqualTypeOf<number | undefined>();

defineJob({
  name: "with env",
  signals: { paid: z.int() },
  run: (_, ctx: JobContext<{ region: string }>) => ctx.env.region,
});
defineJob({
  name: "with both",
  signals,
  run: (_, ctx: SignalsContext<typeof signals, { region: string }>) => ctx.env.region,
});
export const statusOf = (error: StepError) => error.cause.status === 402;
// @ts-expect-error Each signal needs a schema.
defineJob({ name: "no schema", signals: { paid: true }, run() {} });
