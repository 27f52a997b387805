import { expect, test } from "vitest";
import { workflow } from "../support/workflows.ts";
import { world } from "../support/world.ts";

test.each(["journal", "save"])(
  "a consumer that hears the reply to its %s only after its lease begins no more steps",
  async (late) => {
    const w = world();
    const ran = [];
    const job = workflow(async (ctx) => {
      await ctx.step("first", ({ attempt }) => {
        if (attempt === 1) throw new Error("Once");
        ran.push("first");
      });
      await ctx.step("second", () => void ran.push("second"));
    });
    const mill = w.mill({ jobs: [job] });
    const { id } = await mill.enqueue("workflow");
    await mill.drain();
    await w.clock.advance("1s");

    const [froze, thaw, renewal] = [1, 2, 3].map(() => Promise.withResolvers());
    let isFrozen = false;
    const frozen = w.intercepted(
      async (operation, _, proceed) => {
        if (isFrozen) await renewal.promise;
        const reply = await proceed();
        if (isFrozen || operation !== late) return reply;
        isFrozen = true;
        froze.resolve();
        await thaw.promise;
        return reply;
      },
      {
        jobs: [job],
        queues: { default: { lease: "3s" } },
      },
    );
    const draining = frozen.drain();
    await froze.promise;
    await w.clock.advance("4s");
    await mill.drain();
    expect((await mill.get(id)).state).toBe("succeeded");

    ran.length = 0;
    thaw.resolve();
    await w.clock.advance("100ms");
    renewal.resolve();
    await Promise.all([draining, w.clock.advance("1s")]);
    expect(ran).toEqual([]);
  },
);
