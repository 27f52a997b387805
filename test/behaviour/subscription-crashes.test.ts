/** @module-tag slow */
import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { runUntilCrash } from "../support/crashes.ts";
import { world } from "../support/world.ts";

const RELAY = "millrace.topics";

test.each(["before", "after"])(
  "a crash %s each store call of a deploy gives each subscriber each event once, and a removed one none",
  async (when) => {
    const open = emptyDatabase();
    const w = world(open);
    const [crashes, tried] = [[], new Set()];
    for (let run = 1; run < 200; run++) {
      const topic = `topic ${run}`;
      const job = (queue, name) => defineJob({ name, queue, topics: [topic], run() {} });
      const [kept, added, removed] = ["kept", "added", "removed"].map((name) => job("a", name));
      const jobs = [kept, added];
      const mills = [jobs, [kept, removed], [job("b", "other")]].map((jobs) => w.mill({ jobs }));
      const [survivor, old, other] = mills;
      // The old code sweeps last, so the added subscription is disputed.
      for (const mill of [other, survivor, old]) await mill.sweep();
      const publish = async (mill, n) =>
        mill.publish(topic, n, { key: "k", idempotencyKey: `${n}` });
      const producer = w.mill();
      await publish(producer, 1);
      await other.drain(RELAY);

      const deploy = async (mill) => {
        await mill.sweep();
        await publish(mill, 2);
        await publish(producer, 3);
        await mill.drain(RELAY);
        await mill.clock.advance("25h");
        await mill.sweep();
      };
      const diedAt = await runUntilCrash(open, w, jobs, tried, when, deploy);
      await w.clock.advance("1m");
      await deploy(survivor);
      await survivor.drain(RELAY);

      const { jobs: all } = await survivor.list({ limit: 100 });
      const inputsOf = (name) =>
        all
          .filter((each) => each.name === name && each.meta.topic === topic)
          .map(({ input }) => input)
          .sort();
      expect(["kept", "added", "other", "removed"].map(inputsOf), `run ${run}, ${diedAt}`).toEqual([
        [1, 2, 3],
        [1, 2, 3],
        [1, 2, 3],
        [1],
      ]);
      expect(await survivor.stats(RELAY)).toMatchObject({
        scheduled: 0,
        ready: 0,
        running: 0,
        dead: 0,
      });
      await Promise.all([...mills, producer].map((mill) => mill.close()));
      crashes.push(diedAt);
      if (!diedAt) break;
    }
    expect(crashes.at(-1)).toBeUndefined();
    const operations = [
      "subscriptions",
      "changeSubscriptions",
      "list",
      "amend",
      "enqueue",
      "claim",
      "cancel",
    ];
    expect(crashes).toEqual(expect.arrayContaining(operations));
  },
);
