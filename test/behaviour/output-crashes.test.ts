/** @module-tag slow */
import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { runUntilCrash } from "../support/crashes.ts";
import { all, shown } from "../support/streams.ts";
import { world } from "../support/world.ts";

let tries = 0;

const job = defineJob({
  name: "answer",
  async run(_, ctx) {
    // As with a model, no two tries say the same.
    const speak = (name) => {
      const id = ++tries;
      for (const word of ["one", "two"]) ctx.emit(`${name} ${word} ${id}`);
      return `${name} one ${id},${name} two ${id}`;
    };
    await ctx.emit("thinking");
    const answers = await Promise.all(
      ["a", "b"].map(async (name) => {
        const answer = await ctx.step(name, async () => speak(name));
        await ctx.emit(`${name} done`);
        return answer;
      }),
    );
    const nap = ctx.sleep("nap", "1s");
    await ctx.emit("napping");
    await nap;
    return [...answers, speak("last")].join().split(",");
  },
});

test.each(["before", "after"])(
  "after a crash %s each store call, a reader is left with just what the result was made from",
  async (when) => {
    const open = emptyDatabase();
    const w = world(open);
    const mill = w.mill({ jobs: [job] });
    const [crashes, tried] = [[], new Set()];
    for (let run = 0; run < 60; run++) {
      const { id } = await mill.enqueue(job);
      const diedAt = await runUntilCrash(open, w, [job], tried, when);
      await mill.runUntilIdle({ fastForward: true });
      const chunks = await all(mill.output(id));
      const fixed = ["thinking", "a done", "b done", "napping"];
      expect(shown(chunks).sort(), diedAt).toEqual([...fixed, ...(await mill.result(id))].sort());
      expect(chunks.filter(({ value }) => fixed.includes(value))).toHaveLength(fixed.length);
      if (!diedAt) break;
      crashes.push(diedAt);
    }
    expect(crashes.filter((operation) => operation === "append").length).toBeGreaterThan(2);
  },
);
