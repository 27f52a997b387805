import { chain, defineJob, group, map } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { exportAll, importAll } from "../support/moving.ts";
import { workflow } from "../support/workflows.ts";
import { world } from "../support/world.ts";

const notify = (input, options) =>
  defineJob({ name: "notify", input, topics: ["news"], run: (_, ctx) => ctx.meta, ...options });
const older = notify(z.enum(["email"]));
const newer = notify(z.enum(["email", "sms"]).optional());
const jobsOf = async (mill) => (await mill.list({ name: "notify" })).jobs;

function deploy() {
  const w = world();
  return { w, old: w.mill({ jobs: [older] }), fresh: w.mill({ jobs: [newer] }) };
}

test("a job that its producer's schema took is put off by an older one, at no cost", async () => {
  const { w, old, fresh } = deploy();
  const [{ id }] = await fresh.enqueueMany(newer, ["sms", "sms"], { meta: { by: "ada" } });
  expect(await old.drain()).toMatchObject({ deferred: 2, dead: 0, unknownJobs: [] });
  const error = { code: "invalid_input", message: expect.stringMatching(/^Put off.*"notify"/) };
  expect(await old.get(id)).toMatchObject({ state: "scheduled", attempt: 0, input: "sms", error });
  expect(w.logs).toMatchObject([error]);
  await fresh.runUntilIdle({ fastForward: true });
  expect(await fresh.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
  expect(await fresh.result(id)).toEqual({ by: "ada" });
});

test("it dies an hour after it was first refused, however late that was, and again after a retry", async () => {
  const { w, old, fresh } = deploy();
  const { id } = await fresh.enqueue(newer, "sms", { delay: "2d" });
  await w.clock.advance("3d");
  for (const begin of [() => {}, () => old.retry(id)]) {
    await begin();
    const from = w.clock.now();
    await old.runUntilIdle({ fastForward: true });
    const { state, error, finishedAt } = await old.get(id);
    expect([state, error.code]).toEqual(["dead", "invalid_input"]);
    expect(error.message).toMatch(/^Invalid input/);
    expect(Math.round((finishedAt - from) / 600_000)).toBe(6);
  }
});

const REPLACE = { unique: { key: "k", onConflict: "replace" } };
const DEBOUNCE = { debounce: { key: "k", wait: 0 } };

test.each(
  Object.entries({
    "with no input": (mill) => mill.enqueue(newer),
    "as a replacement": async (mill, blind) => {
      await blind.enqueue("notify", "email", REPLACE);
      await mill.enqueue(newer, "sms", REPLACE);
    },
    debounced: async (mill, blind) => {
      await blind.enqueue("notify", "email", DEBOUNCE);
      await mill.enqueue(newer, "sms", DEBOUNCE);
    },
    "for a topic": (mill) => mill.publish("news", "sms"),
    "by a schedule": async (mill) => {
      await mill.schedules.upsert({ name: "s", job: newer, input: "sms", every: "1d" });
      await mill.clock.advance("1d");
    },
    "as a flow's link": (mill) => mill.start(chain(newer.with("sms"))),
    "in a map": (mill) => mill.start(map(newer, ["sms"], { onFailure: "collect-all" })),
    "in a nested flow": (mill) => mill.start(group([chain(newer.with("sms"))])),
  }),
)("so is one that was enqueued %s, and moved to another store", async (_how, enqueue) => {
  const from = deploy();
  await enqueue(from.fresh, from.w.mill());
  const { w, old, fresh } = deploy();
  await w.clock.advance(from.w.clock.now() - w.clock.now() + 60_000);
  await importAll(old, await exportAll(from.fresh));
  await old.runUntilIdle();
  expect(await jobsOf(old)).toMatchObject([{ state: "scheduled", attempt: 0 }]);
  await w.clock.advance("5s");
  await fresh.runUntilIdle();
  expect(await jobsOf(old)).toMatchObject([{ state: "succeeded" }]);
});

test("so are a workflow's children, but for a member that its own schema refused", async () => {
  const { w, old } = deploy();
  const far = notify(z.enum(["email", "sms"]));
  const parent = workflow(
    async (ctx) => {
      await ctx.spawn("spawn", far, "sms");
      await ctx.call("map", map(far, ["sms", "fax"], { onFailure: "collect-all" }));
    },
    { queue: "parents" },
  );
  const parents = w.mill({ jobs: [parent, far] });
  await parents.enqueue(parent);
  await parents.drain("parents");
  await old.drain("default");
  const ends = (await jobsOf(old)).map(({ input, state }) => `${input} ${state}`);
  expect(ends.sort()).toEqual(["fax dead", "sms scheduled", "sms scheduled"]);
});

test("in a batch, only the refused job is put off", async () => {
  const { w, fresh } = deploy();
  const batch = { run: undefined, batch: { size: 2 }, runBatch: () => {} };
  await fresh.enqueueMany(newer, ["sms", "email"]);
  const old = w.mill({ jobs: [notify(z.enum(["email"]), batch)] });
  expect(await old.drain()).toMatchObject({ succeeded: 1, deferred: 1 });
});

test("a job that nobody checked dies at once, even in place of one that was", async () => {
  const { w, old, fresh } = deploy();
  const blind = w.mill();
  await fresh.enqueue(newer, "sms", REPLACE);
  await blind.enqueue("notify", "sms", REPLACE);
  await blind.enqueue("notify");
  await blind.publish("news", "sms");
  const { id } = await blind.start(chain(newer.with("sms")));
  expect(await old.runUntilIdle()).toMatchObject({ deferred: 0 });
  expect((await jobsOf(old)).map(({ state }) => state)).toEqual(["dead", "dead", "dead"]);
  expect((await old.get(id)).state).toBe("dead");
});

test("producers with and without the schema derive the same keys for a bulk call", async () => {
  const { w, fresh } = deploy();
  await fresh.enqueueMany(newer, ["sms"], { idempotencyKey: "k" });
  const again = await w.mill().enqueueMany("notify", ["sms"], { idempotencyKey: "k" });
  expect(again).toMatchObject([{ created: false }]);
});
