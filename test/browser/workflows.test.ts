import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { config } from "../fixtures/service.ts";
import { range, world } from "../support/world.ts";
import { PHONE, visit } from "./support.ts";

function orderJob(done, options) {
  const step = (ctx, name) =>
    ctx.step(name, () => void done.push(name), { undo: () => void done.push(`undo ${name}`) });
  return defineJob({
    name: "order",
    ...options,
    async run(_, ctx) {
      await step(ctx, "reserve");
      await ctx.waitFor("paid");
      await step(ctx, "ship");
    },
  });
}

const member = defineJob({
  name: "member",
  queue: "members",
  run: (n) => (n === 27 ? Promise.reject(new PermanentError("Unlucky")) : n),
});
const fanOut = { map: { job: "member" }, over: range(30), onFailure: "collect-all" };

test("without scripts, a run shows a stray signal, is cancelled with undo, and reruns from a step", async () => {
  const done = [];
  const mill = world().mill({ jobs: [orderJob(done)] });
  const { id } = await mill.enqueue("order");
  await mill.signal(id, "payed", { cents: 5 });
  await mill.runUntilIdle();
  const at = `/jobs/${id}`;
  const { page, go, text, confirm } = await visit(mill, { at, javaScriptEnabled: false });
  expect(await text("#untaken")).toContain('payed just now {"cents":5}');
  expect(await text("#details")).toContain("Attempts 1");
  await confirm("Cancel with undo", "Undo and cancel");
  await mill.runUntilIdle();
  expect([done.splice(0), (await mill.get(id)).state]).toEqual([
    ["reserve", "undo reserve"],
    "cancelled",
  ]);

  await mill.retry(id);
  await mill.signal(id, "paid");
  await mill.runUntilIdle();
  await go(at);
  await confirm("Rerun: ship", "Rerun from here");
  expect(await page.getByRole("button", { name: "Rerun" }).count()).toBe(0);
  await mill.runUntilIdle();
  expect(done).toEqual(["reserve", "ship", "ship"]);
});

test("a job that undoes by default can be cancelled without", async () => {
  const done = [];
  const mill = world().mill({ jobs: [orderJob(done, { undoOnCancel: true })] });
  const { id } = await mill.enqueue("order");
  await mill.runUntilIdle();
  const { confirm } = await visit(mill, { at: `/jobs/${id}` });
  await confirm("Cancel without undo", "Cancel without undoing");
  await mill.runUntilIdle();
  expect([done, (await mill.get(id)).state]).toEqual([["reserve"], "cancelled"]);
});

test("one dead child in 30 stands out, also from a nested group, and a phone lists them compactly", async () => {
  const mill = world().mill({ jobs: [member] });
  const { id } = await mill.start(fanOut);
  const outer = await mill.start({ group: [{ job: "member", input: 1 }, fanOut] });
  await mill.runUntilIdle();
  const { page, go, text, follow } = await visit(mill, { at: `/jobs/${id}`, viewport: PHONE });
  expect(await text("#standing")).toContain("Of its 30 children, 1 is dead.");
  expect(await text("#children")).toContain(
    "1 dead 29 succeeded member dead PermanentError: Unlucky",
  );
  expect(await text("#step-0 .child >> nth=0")).toContain("member dead");
  await follow("All 30");
  expect(await text("tbody tr >> nth=0")).toContain("Unlucky");
  expect((await page.locator("tbody tr").last().boundingBox()).height).toBeLessThan(70);

  await go(`/jobs/${outer.id}`);
  await follow("1 failed in nested groups");
  expect(await text("tbody")).toMatch(/^member dead .*Unlucky$/);
});

test("a defined job is enqueued from its sample, or from its latest input", async () => {
  const mill = world().mill(config);
  const { page, go, text, follow, press } = await visit(mill, { at: "/definitions" });
  await follow("Enqueue: greet");
  await press("Enqueue");
  expect(mill.enqueued()).toMatchObject([{ name: "greet", input: { to: "text" } }]);
  await go("");
  expect(await text("#queue-emails")).toContain("no consumer");

  await mill.enqueue("echo", { latest: true });
  await go("/definitions");
  await follow("Enqueue: echo");
  expect(JSON.parse(await page.getByLabel("Input").inputValue())).toEqual({ latest: true });
});
