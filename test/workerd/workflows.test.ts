import { sql } from "drizzle-orm";
import { chord } from "millrace";
import { expect, test } from "vitest";
import { alarmOf, eventually, mill } from "../support/consumers.ts";
import { finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

test("alarms alone carry a workflow across objects, and none is set while it waits for a signal", async () => {
  const { id } = await mill().enqueue("journey", 7, { queue: "journeys" });
  await eventually(async () => {
    expect((await mill().steps(id)).at(-1)).toMatchObject({ name: "go" });
    expect([(await mill().get(id)).state, await alarmOf("journeys")]).toEqual(["waiting", null]);
  });
  await mill().signal(id, "go", "now");
  expect(await mill().result(id)).toEqual([7, "now"]);
});

test("a chord larger than one alarm's budget is finished by alarms, over several shards", async () => {
  const members = range(700).map((input) => ({ job: "echo", queue: "spread", input }));
  const { id } = await mill().start(chord(members, { job: "echo" }));
  expect(await mill().result(id)).toEqual(range(700));
});

test("writeOnSuccess is refused at once, with the reason", async () => {
  const write = (context) => context.writeOnSuccess([sql`SELECT 1`]);
  const job = workflow((ctx, inStep) => (inStep ? ctx.step("write", write) : write(ctx)));
  const onObjects = world().mill({ jobs: [job] });
  for (const inStep of [true, false]) {
    expect((await finished(onObjects, job, inStep)).errors).toMatchObject([
      { message: expect.stringContaining("does not share a database with your tables") },
    ]);
  }
});
