import { defineJob, PermanentError } from "millrace";
import { createClient } from "millrace/client";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { failure, world } from "../support/world.ts";

const order = defineJob({
  name: "order",
  topics: ["placed"],
  tags: ({ id }) => [`order:${id}`],
  run: () => Promise.reject(new PermanentError("No")),
});

function setUp(jobs = [order]) {
  const mill = world().mill({ jobs });
  const { app, call } = apiOf(mill);
  const fetch = async (url, init) => app.request(url, init);
  return { mill, call, client: createClient({ url: "http://queue.test", token: "owner", fetch }) };
}

test("every route that makes a job takes tags, and adds those of the service's definition", async () => {
  const { mill, call } = setUp();
  const [input, tags] = [{ id: 1 }, ["rest"]];
  await call("POST /jobs", { name: "order", input, tags });
  await call("POST /jobs/bulk", { jobs: [{ name: "order", input, tags }] });
  await call("POST /flows", { flow: { job: "order", input, tags } });
  await call("POST /topics/placed", { value: input, tags });
  await call("PUT /schedules/s", { job: "order", input, tags, every: "1d" });
  await call("POST /schedules/s/run");
  await mill.runUntilIdle();
  const { jobs } = await call("GET /jobs?tag=order:1");
  expect(jobs.map((job) => job.tags)).toEqual(Array(5).fill(["order:1", "rest"]));
  expect(await call("POST /dead/purge", { tag: "order:1" })).toMatchObject({ count: 5 });
});

test("bad tags and filters are refused with their cause", async () => {
  const { call } = setUp();
  const job = { name: "order", input: { id: 1 } };
  for (const [line, body, cause] of [
    ["POST /jobs", { ...job, tags: "a" }, "tags"],
    ["POST /jobs", { ...job, tags: ["a", 1] }, "tags[1]"],
    ["POST /jobs", { ...job, tags: [""] }, "Each of tags"],
    ["POST /jobs/check", { jobs: [job, { ...job, tags: [..."0123456789"] }] }, "at most 10"],
    ["POST /jobs/check", { jobs: [{ name: "order" }] }, "The tags function"],
    ["GET /jobs?tag=", undefined, "tag must be text"],
    ["GET /jobs?tag=a&tag=b", undefined, "more than once"],
    ["GET /jobs?since=today", undefined, "since must be"],
  ])
    expect(await call(line, body)).toMatchObject({
      status: 400,
      detail: expect.stringContaining(cause),
    });
});

test("the client sends its definition's tags to a service that has none, and lists as a mill does", async () => {
  const { mill, client } = setUp([]);
  const [tag, since] = ["a+b &c=%20#😀", new Date(mill.clock.now() + 1)];
  await client.enqueue("order", { id: 1 }, { tags: [tag] });
  await mill.clock.advance(1);
  await client.enqueueMany(order, [{ id: 2 }, { id: 3 }], { tags: [tag], key: "k" });
  const { jobs, cursor } = await client.list({ tag, limit: 2, cursor: null });
  expect(jobs.map(({ tags }) => tags)).toEqual([
    ["order:3", tag],
    ["order:2", tag],
  ]);
  for (const filter of [{ tag, cursor }, { key: "k" }, { since }, { until: since }, undefined]) {
    const page = await client.list(filter);
    expect([page, page.jobs.length > 0]).toEqual([await mill.list(filter), true]);
  }
  for (const filter of [
    { tag: ["a"] },
    { tag: "\ud800" },
    { tags: "a" },
    { since: new Date(Number.NaN) },
  ])
    expect((await failure(client.list(filter))).code).toMatch(/^invalid_/);
});
