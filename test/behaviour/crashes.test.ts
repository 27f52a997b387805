/** @module-tag slow */
import { chord, defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { runUntilCrash } from "../support/crashes.ts";
import { workflow } from "../support/workflows.ts";
import { failure, world } from "../support/world.ts";

/** Every kind of step. `write(context, what, result)` is a database step where the store has them. */
function jobsFor(write) {
  const add = defineJob({
    name: "add",
    queue: "far",
    run: ([tag, n], ctx) => write(ctx, `${tag} add ${n}`, n + 1),
  });
  const sum = defineJob({ name: "sum", run: (list) => list[0] + list[1] });
  const doomed = workflow(
    async (ctx, tag) => {
      await ctx.step("hold", (step) => write(step, `${tag} hold`), {
        undo: (_, step) => write(step, `${tag} release`),
      });
      throw new PermanentError("Out of stock");
    },
    { name: "doomed", queue: "far" },
  );
  const order = workflow(
    async (ctx, tag) => {
      const pair = await Promise.all([
        ctx.step("a", (step) => write(step, `${tag} a`, 1)),
        ctx.step("b", () => 2),
      ]);
      const flaky = await ctx.step("flaky", ({ attempt }) =>
        attempt > 1 ? attempt : Promise.reject(new Error()),
      );
      await ctx.sleep("pause", "1h");
      const answer = await ctx.waitFor("go");
      const { message } = await failure(ctx.call("doomed", doomed, tag));
      const total = await ctx.call(
        "sum",
        chord(
          pair.map((n) => add.with([tag, n])),
          sum,
        ),
      );
      return write(ctx, `${tag} done`, [pair, flaky, answer, message, total]);
    },
    { name: "order" },
  );
  return [add, sum, doomed, order];
}

test.each(["before", "after"])(
  "a crash %s each store call in turn gives the same result, with each database step applied once",
  async (when) => {
    const open = emptyDatabase();
    const w = world(open);
    const app = await open.app?.();
    // With no key on the table, a second insert would show.
    const write = (context, what, result) => {
      if (app) context.writeOnSuccess([app.db.insert(app.ledger).values({ what })]);
      return result;
    };
    const jobs = jobsFor(write);
    const survivor = w.mill({ jobs });
    const [crashes, tried] = [[], new Set()];
    for (let run = 1; run < 300; run++) {
      const { id } = await survivor.enqueue("order", `${run}`);
      await survivor.signal(id, "go", "yes");
      const diedAt = await runUntilCrash(open, w, jobs, tried, when);
      await survivor.runUntilIdle({ fastForward: true });
      expect(await survivor.get(id), `run ${run}, ${diedAt}`).toMatchObject({
        result: [[1, 2], 2, "yes", "Out of stock", 5],
        errors: [],
      });
      crashes.push(diedAt);
      if (!diedAt) break;
    }
    expect(crashes.at(-1)).toBeUndefined();
    const operations = ["claim", "save", "journal", "outbox", "enqueue", "deliver"];
    expect(crashes).toEqual(expect.arrayContaining(app ? [...operations, "commit"] : operations));
    const runs = crashes.length;
    expect(await survivor.stats("far")).toMatchObject({
      succeeded: 2 * runs,
      dead: runs,
      waiting: 0,
    });
    if (!app) return;
    const once = ["a", "hold", "release", "add 1", "add 2", "done"];
    const expected = crashes.flatMap((_, index) => once.map((what) => `${index + 1} ${what}`));
    expect(await app.entries()).toEqual(expected.sort());
  },
);
