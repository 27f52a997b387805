import { defineJob, group, PermanentError } from "millrace";
import { createClient } from "millrace/client";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { failure, range, world } from "../support/world.ts";

const member = defineJob({
  name: "member",
  queue: "members",
  run: (n) => (n % 100 === 17 ? Promise.reject(new PermanentError("Unlucky")) : n),
});
const collecting = (over) => ({ map: { job: "member" }, over, onFailure: "collect-all" });
const parent = defineJob({
  name: "parent",
  run: (count, ctx) => ctx.call("fan out", collecting(range(count))),
});

function clientOf(mill, token = "owner") {
  const tokens = [{ token: "held", scopes: ["read"], queues: ["default"] }];
  const { app } = apiOf(mill, { auth: { token: "owner", tokens } });
  const fetch = async (...request) => app.request(...request);
  return createClient({ url: "http://localhost", token, fetch });
}

test("children are counted by state, failures first, as they run, fail and are retried", async () => {
  const mill = world().mill({ jobs: [parent, member] });
  const { workflow } = clientOf(mill);
  const { id } = await mill.enqueue(parent, 30);
  await mill.drain("default");
  const { children: ids } = (await mill.steps(id))[0];
  await mill.cancel(ids[3]);
  await mill.reschedule(ids[4], { delay: "1h" });
  expect(Object.entries((await workflow(id)).children.counts)).toEqual([
    ["cancelled", 1],
    ["scheduled", 1],
    ["ready", 28],
  ]);

  await mill.runUntilIdle({ fastForward: true });
  const { children, steps } = await workflow(id);
  expect(steps).toEqual(await mill.steps(id));
  expect(children.counts).toEqual({ dead: 1, cancelled: 1, succeeded: 28 });
  expect(children.jobs.slice(0, 3)).toEqual([
    { id: ids[17], step: 0, state: "dead" },
    { id: ids[3], step: 0, state: "cancelled" },
    { id: ids[0], step: 0, state: "succeeded" },
  ]);

  await mill.retry(ids[3]);
  expect((await workflow(id)).children.counts).toEqual({ dead: 1, ready: 1, succeeded: 28 });
  // A token that is held to the parent's queue learns only what the parent was told.
  expect((await clientOf(mill, "held").workflow(id)).children.counts).toEqual(children.counts);
  await mill.dead.purge(ids[17]);
  expect((await workflow(id)).children.jobs[0]).toEqual(children.jobs[0]);
});

test("thousands of children cost one call more than the journal", { tags: "slow" }, async () => {
  const calls = [];
  const here = world();
  const mill = here.mill({ jobs: [parent, member] });
  const watcher = here.intercepted((operation, _, proceed) => calls.push(operation) && proceed());
  const { id } = await mill.enqueue(parent, 2000);
  await mill.drain("default");
  const { counts } = (await clientOf(watcher).workflow(id)).children;
  expect([counts, calls]).toEqual([{ ready: 2000 }, ["journal", "states"]]);
  await mill.runUntilIdle();
  expect((await clientOf(watcher).workflow(id)).children.counts).toEqual({
    dead: 20,
    succeeded: 1980,
  });
});

test("a flow shows a failure inside a nested group, and a workflow the children that it spawned", async () => {
  const spawner = defineJob({
    name: "spawner",
    async run(_, ctx) {
      for (const n of [1, 17]) await ctx.spawn("start", member, n);
    },
  });
  const mill = world().mill({ jobs: [member, spawner] });
  const flow = await mill.start(group([member.with(1), collecting([2, 17])]));
  const chained = await mill.start(group([{ chain: [collecting([17]), member.with(1)] }]));
  const { id } = await mill.enqueue(spawner);
  await mill.runUntilIdle();
  const { workflow } = clientOf(mill);
  const [first, second] = (await workflow(flow.id)).children.jobs;
  expect([first.state, second.failedMembers]).toEqual(["succeeded", undefined]);
  expect(await Promise.all(first.failedMembers.map(mill.get))).toMatchObject([
    { state: "dead", input: 17 },
  ]);
  expect((await workflow(chained.id)).children.jobs[0].failedMembers).toHaveLength(1);
  expect((await workflow(id)).children.jobs).toMatchObject([
    { step: 1, state: "dead" },
    { step: 0, state: "succeeded" },
  ]);
});

test("it gives the signals that no wait has taken, and the steps that can be undone", async () => {
  const order = defineJob({
    name: "order",
    undoOnCancel: true,
    async run(_, ctx) {
      await ctx.step("reserve", () => 1, { undo() {} });
      await ctx.waitFor("paid");
      await ctx.waitFor("packed");
    },
  });
  const mill = world().mill({ jobs: [order] });
  const { workflow } = clientOf(mill);
  const { id } = await mill.enqueue(order);
  await mill.signal(id, "paid", 1);
  await mill.signal(id, "payed", { cents: 2 });
  expect((await workflow(id)).signals.count).toBe(2);
  await mill.runUntilIdle();
  expect(await workflow(id)).toMatchObject({
    signals: {
      count: 1,
      oldest: [{ name: "payed", value: { cents: 2 }, sentAt: expect.any(Date) }],
    },
    undoable: ["reserve"],
    undoOnCancel: true,
  });
  await mill.cancel(id);
  await mill.runUntilIdle();
  expect((await workflow(id)).undoable).toEqual([]);
  expect((await failure(workflow(`${"0".repeat(23)}_default`))).code).toBe("job_not_found");
});

test("a run by hand is a schedule's last run, and moves no slot", async () => {
  const mill = world().mill({ jobs: [member] });
  const options = { name: "daily", job: member, input: 1, every: "1d", overlap: "skip" };
  const { nextRunAt } = await mill.schedules.upsert(options);
  const { id } = await mill.schedules.runNow("daily");
  const { runAt: lastRunAt } = await mill.get(id);
  await mill.clock.advance("1s");
  expect((await mill.schedules.runNow("daily")).created).toBe(false);
  await mill.schedules.pause("daily");
  await mill.schedules.resume("daily");
  expect(await mill.schedules.upsert(options)).toMatchObject({ lastRunAt, nextRunAt });
  await mill.runUntilIdle();
  await mill.clock.advance("1d");
  await mill.runUntilIdle();
  expect((await mill.schedules.get("daily")).lastRunAt).toEqual(nextRunAt);
});
