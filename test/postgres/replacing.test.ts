// An app's open transaction has replaced a running job, and so holds its lock.
import { defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { expect, onTestFinished, test } from "vitest";
import { eventually } from "../support/child.ts";
import { newPool, newSchema, rowsOf } from "../support/postgres.ts";
import { world } from "../support/world.ts";

const unique = { key: "doc", onConflict: "replace" };

async function setUp(body) {
  const [pool, schema] = [newPool(), newSchema()];
  const w = world((clock) => postgres(pool, { schema, clock }));
  const [runs, errors] = [[], []];
  const gates = { index: Promise.withResolvers(), charge: Promise.withResolvers() };
  const held = (name) =>
    defineJob({
      name,
      async run(input, ctx) {
        runs.push(`${name} ${input}`);
        await gates[name].promise;
        return body(ctx, input);
      },
    });
  const mill = w.mill({
    jobs: [held("index"), held("charge")],
    queues: { default: { lease: "3s" } },
    hooks: { onError: (error) => void errors.push(error.message) },
  });
  const index = await mill.enqueue("index", 1, { unique });
  const charge = await mill.enqueue("charge", 1);
  const drained = mill.drain();
  await eventually(() => expect(runs).toHaveLength(2));
  const tx = await pool.connect();
  onTestFinished(() => tx.release(true));
  await tx.query("BEGIN");
  await mill.enqueue("index", 2, { unique, tx });
  return { ...w, mill, tx, index, charge, gates, runs, errors, drained, ownSchema: schema };
}

const BODIES = {
  "a job": (_, input) => input,
  "a workflow": (ctx, input) => ctx.step("save", () => input),
};

for (const [kind, body] of Object.entries(BODIES)) {
  test.each([
    ["COMMIT", 2, ["index 1", "charge 1", "index 2"]],
    ["ROLLBACK", 1, ["index 1", "charge 1"]],
  ])(
    `while ${kind} is locked, others are renewed and finish; after %s it ends rightly`,
    async (end, result, expectedRuns) => {
      const { mill, clock, tx, index, charge, gates, runs, errors, drained } = await setUp(body);
      await clock.advance("9s");
      gates.index.resolve();
      gates.charge.resolve();
      await eventually(async () => expect((await mill.get(charge.id)).state).toBe("succeeded"));
      await tx.query(end);
      expect(await drained).toMatchObject({ lost: 0 });
      await mill.drain();
      expect([(await mill.get(index.id)).result, runs, errors]).toEqual([result, expectedRuns, []]);
    },
  );

  test(`a drain gives up on ${kind} that stays locked, says so, and it runs again`, async () => {
    const { mill, clock, tx, index, gates, errors, drained } = await setUp(body);
    gates.index.resolve();
    gates.charge.resolve();
    await eventually(() =>
      clock
        .advance("5s")
        .then(() => expect(errors).toEqual([expect.stringMatching(/is locked by a transaction/)])),
    );
    expect(await drained).toMatchObject({ succeeded: 1, lost: 1 });
    await tx.query("COMMIT");
    await clock.advance("10s");
    await mill.drain();
    expect((await mill.get(index.id)).result).toBe(2);
  });
}

test("a lease that could not be renewed is not recovered as soon as the lock is gone", async () => {
  const { mill, clock, tx, gates, drained, runs } = await setUp(BODIES["a job"]);
  await clock.advance("9s");
  await tx.query("ROLLBACK");
  expect((await mill.sweep()).recovered).toBe(0);
  gates.index.resolve();
  gates.charge.resolve();
  expect([(await drained).succeeded, runs.length]).toEqual([2, 2]);
});

test("the job's own writes give way to a transaction that has replaced it, with no deadlock", async () => {
  const schema = newSchema();
  await rowsOf(`CREATE SCHEMA "${schema}"; CREATE TABLE "${schema}".docs AS SELECT 0 AS version`);
  const update = (version) => `UPDATE "${schema}".docs SET version = ${version}`;
  const { mill, clock, tx, index, gates, drained, errors, ownSchema } = await setUp(
    (ctx, input) => {
      if (ctx.name === "index") ctx.writeOnSuccess([{ sql: update(input) }]);
    },
  );
  gates.index.resolve();
  gates.charge.resolve();
  const waiting =
    "SELECT FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND strpos(query, $1) > 0";
  await eventually(async () =>
    expect(errors.length + (await rowsOf(waiting, [ownSchema])).length).toBe(1),
  );
  await tx.query(`${update(7)}; COMMIT`);
  await eventually(() => expect(errors).toEqual([expect.stringMatching(/lock timeout/)]));
  await Promise.all([drained, clock.advance("2s")]);
  await mill.drain();
  expect([(await mill.get(index.id)).state, await rowsOf(`TABLE "${schema}".docs`)]).toEqual([
    "succeeded",
    [{ version: 2 }],
  ]);
});
