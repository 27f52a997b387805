import { createClient } from "millrace/client";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

async function setUp() {
  const done = [];
  const job = workflow(async (ctx) => {
    await ctx.step("a/b & c", () => done.push("charge"), { undo: () => done.push("refund") });
    return ctx.waitFor("go");
  });
  const mill = world().mill({ jobs: [job] });
  const { app } = apiOf(mill);
  const fetch = async (url, init) => app.request(url, init);
  const client = createClient({ url: "http://queue.test/", token: "owner", fetch });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  const call = async (method, path) => {
    const reply = await fetch(`/jobs/${id}${path}`, {
      method,
      headers: { Authorization: "Bearer owner" },
    });
    return [reply.status, await reply.json()];
  };
  return { done, mill, client, id, call };
}

test("a cancel with undo answers with the state that the job has until it is undone", async () => {
  const { done, mill, client, id, call } = await setUp();
  expect((await call("DELETE", "?undo=yes"))[0]).toBe(400);
  expect(await client.cancel(id, { undo: true })).toBe(true);
  expect(await call("DELETE", "")).toEqual([200, { id, state: "ready" }]);
  await mill.drain();
  expect(await call("DELETE", "?undo=true")).toEqual([200, { id, state: "cancelled" }]);
  expect(done).toEqual(["charge", "refund"]);
});

test("a retry from a step takes a finished job, and each refusal says why", async () => {
  const { done, mill, id, call } = await setUp();
  const retry = (step) => call("POST", `/retry?fromStep=${encodeURIComponent(step)}`);
  expect(await retry("go")).toMatchObject([
    409,
    { detail: expect.stringMatching(/Only a finished job/) },
  ]);
  await mill.signal(id, "go");
  await mill.drain();
  expect(await retry("b")).toMatchObject([
    400,
    { detail: expect.stringMatching(/no step named "b"/) },
  ]);
  expect(await retry("a/b & c")).toEqual([200, { id, state: "ready" }]);
  await mill.drain();
  expect(done).toEqual(["charge", "charge"]);
});

test("a signal for which a run has no room is refused, and not taken for a finished job", async () => {
  const { mill, client, id } = await setUp();
  const megabyte = "x".repeat(1_000_000);
  for (const _ of range(16)) await mill.signal(id, "noise", megabyte);
  expect((await failure(client.signal(id, "noise", megabyte))).code).toBe("workflow_too_large");
});
