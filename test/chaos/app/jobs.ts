import {
  defineJob,
  type JobContext,
  PermanentError,
  type StepContext,
  type StepOptions,
  type Stored,
} from "../../../src/index.ts";
import type { Env } from "./env.ts";

export const DELAY = 300;
const SLOW = 100;
// Two clocks that count whole milliseconds may disagree by a little.
const ROUNDING = 5;

type Context = JobContext<Env>;

const retry = { attempts: 3, base: 50 };

async function begin({ env, id }: Context, piece: string, attempt: number): Promise<void> {
  env.note({ type: "began", id, piece, attempt });
}

async function step<Result>(
  ctx: Context,
  piece: string,
  work: (step: StepContext) => Result,
  options?: StepOptions,
): Promise<Stored<Awaited<Result>>> {
  const run = (step: StepContext) => begin(ctx, piece, step.attempt).then(() => work(step));
  const result = await ctx.step(piece, run, options);
  ctx.env.note({ type: "saved", id: ctx.id, piece });
  return result as Stored<Awaited<Result>>;
}

function book(ctx: Context, label: string, step?: StepContext): Promise<string> {
  const within = step ?? { idempotencyKey: ctx.id, writeOnSuccess: ctx.writeOnSuccess };
  return ctx.env.books.write({ label, receipt: crypto.randomUUID() }, within);
}

function failFirst({ attempt }: { attempt: number }): void {
  if (attempt === 1) throw new Error("The first attempt fails by design.");
}

function plainJob<Input>(
  name: string,
  queue: string,
  work: (input: Input, ctx: Context) => unknown,
) {
  return defineJob({
    name,
    queue,
    retry,
    run: (input: unknown, ctx: Context) =>
      begin(ctx, "run", ctx.attempt).then(() => work(input as Input, ctx)),
  });
}

const double = (n: number): number => n * 2;
const hasWaited = (from: number, to: number): boolean => to - from >= DELAY - ROUNDING;
// A forwarded job's `enqueuedAt` is when it was forwarded. Its id starts with the time of the enqueue.
const askedAt = ({ env, id, enqueuedAt }: Context): number =>
  env.hasFallback ? Number.parseInt(id.slice(0, 9), 32) : enqueuedAt.getTime();

export const jobs = [
  ...["plain", "unique", "child", "spawned", "member"].map((name) =>
    plainJob(name, "plain", double),
  ),
  // Few, since local workerd fires no timer for as long as its objects keep calling each other.
  plainJob("slow", "plain", async (n: number) => {
    await new Promise((resolve) => setTimeout(resolve, SLOW));
    return double(n);
  }),
  plainJob("retried", "plain", (n: number, ctx) => {
    failFirst(ctx);
    return double(n);
  }),
  plainJob("delayed", "plain", (n: number, ctx) =>
    hasWaited(askedAt(ctx), Date.now()) ? double(n) : "early",
  ),
  plainJob("keyed", "keyed", ([n, place]: [number, number], ctx) => {
    if (place === 0) failFirst(ctx);
    return double(n) + place;
  }),
  plainJob("paid", "plain", async (n: number, ctx) => [await book(ctx, `paid ${n}`)]),
  plainJob("sum", "plain", (all: number[]) => all.reduce((a, b) => a + b)),
  defineJob({
    name: "transfer",
    retry,
    async run(n: number, ctx: Context) {
      const debit = await step(ctx, "debit", (each) => book(ctx, `debit ${n}`, each));
      const before = await step(ctx, "before", () => Date.now());
      await ctx.sleep("clear", DELAY);
      const credit = await step(ctx, "credit", async (each) => {
        const receipt = await book(ctx, `credit ${n}`, each);
        failFirst(each);
        return hasWaited(before, Date.now()) ? receipt : "early";
      });
      return [debit, credit];
    },
  }),
  defineJob({
    name: "approval",
    async run(n: number, ctx: Context) {
      const asked = await step(ctx, "ask", () => double(n));
      const answer = await ctx.waitFor("answer");
      const again = await ctx.waitFor("answer", { timeout: DELAY });
      return step(ctx, "reply", () => [asked, answer, again ?? "only once"]);
    },
  }),
  defineJob({
    name: "parent",
    async run(n: number, ctx: Context) {
      await ctx.spawn("spawn", "spawned", n, { queue: "plain" });
      const call = (input: number) => ctx.call(`call ${input}`, "child", input, { queue: "plain" });
      const results = await Promise.all([call(2 * n), call(2 * n + 1)]);
      return step(ctx, "join", () => results);
    },
  }),
  defineJob({
    name: "doomed",
    async run(n: number, ctx: Context) {
      await step(ctx, "reserve", (each) => book(ctx, `reserve ${n}`, each), {
        undo: (_, each) =>
          begin(ctx, "release", each.attempt).then(() => book(ctx, `release ${n}`, each)),
      });
      throw new PermanentError("It dies by design.");
    },
  }),
];
