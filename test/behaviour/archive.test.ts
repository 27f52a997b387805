import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { never, range, world } from "../support/world.ts";

const job = defineJob({
  name: "job",
  retry: { attempts: 1 },
  run: (n) => (n === 0 ? Promise.reject(new Error("No.")) : n),
});

test("the hook gets every finished job, whole, before it is deleted", async () => {
  const w = world();
  const archived = [];
  const onArchive = async ({ queue, jobs, env }) => {
    expect([queue, env, (await mill.get(jobs[0].id)).id]).toEqual(["default", "env", jobs[0].id]);
    archived.push(...jobs);
  };
  const queues = { default: { keepFor: 0, keepDeadFor: "1h" } };
  const mill = w.mill({ jobs: [job], queues, env: "env", hooks: { onArchive } });
  await mill.enqueueMany(job, range(25));
  await mill.cancel((await mill.enqueue(job, 25)).id);
  await mill.drain();
  await w.clock.advance("1h");
  expect(await mill.sweep({ sliceSize: 10 })).toMatchObject({ deleted: 26, more: false });
  const byInput = archived.sort((a, b) => a.input - b.input);
  expect(byInput.map(({ input }) => input)).toEqual(range(26));
  expect([byInput[0].error.message, byInput[1].result, byInput[25].state]).toEqual([
    "No.",
    1,
    "cancelled",
  ]);
});

test.each([
  ["throws", () => Promise.reject(new Error("Bucket is full."))],
  ["hangs", never],
])("a hook that %s deletes nothing, and the rest of the sweep goes on", async (_, broken) => {
  const w = world();
  let hook = broken;
  const errors = [];
  const hooks = { onArchive: (event) => hook(event), onError: (error) => errors.push(error.code) };
  const mill = w.mill({ jobs: [job], hooks });
  await mill.enqueueMany(job, [1, 2]);
  await mill.drain();
  await mill.enqueue(job, 3);
  await w.abandon();
  await w.clock.advance("1d");
  const [report] = await Promise.all([mill.sweep(), w.clock.advance("2m")]);
  expect([report, errors]).toEqual([{ recovered: 1, deleted: 0, more: false }, ["hook_failed"]]);
  hook = () => {};
  expect((await mill.sweep()).deleted).toBe(2);
});
