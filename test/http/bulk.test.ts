import { createClient } from "millrace/client";
import { createApi } from "millrace/http";
import { expect, test } from "vitest";
import { newQueue, onEachHost, problem } from "../support/service.ts";
import { failure, range, world } from "../support/world.ts";

onEachHost((service) => {
  test("the client's loops signal, cancel and retry every match", async () => {
    const client = createClient({ url: service.url, token: "owner" });
    const queue = newQueue();
    await client.enqueueMany("x", range(3), { queue, tags: [queue] });
    const filter = { tag: queue, since: new Date(0), limit: 2 };
    for (const call of [
      () => client.signalAll(filter, "go", { n: 1 }),
      () => client.cancelAll(filter),
      () => client.retryAll(filter),
    ]) {
      expect([await call(), await call()]).toEqual([
        { count: 2, more: true },
        { count: 1, more: false },
      ]);
    }
    expect((await failure(client.cancelAll({ queue, until: new Date("no") }))).status).toBe(400);
    const again = (options) => client.signalAll({ queue }, "go", { n: 1 }, options);
    expect([(await again()).count, (await again({ idempotencyKey: "k" })).count]).toEqual([0, 3]);
    expect((await failure(client.cancelAll({ queue, tag: undefined }))).code).toBe(
      "invalid_option",
    );
  });

  test("a filter that is missing, empty or null is refused", async () => {
    for (const filter of [undefined, {}, { tag: "" }, { queue: "q", tag: null }, { tags: ["a"] }])
      expect((await service.call("POST /jobs/cancel", { body: { filter } })).status).toBe(400);
    const body = { filter: { search: "ada" }, name: "go" };
    expect(await service.call("POST /jobs/signal", { body, token: "only-enqueue" })).toMatchObject(
      problem(403, "forbidden", /read/),
    );
  });
});

test("a token keeps to its queues, and the audit trail has the filter but not the value", async () => {
  const events = [];
  const mill = world().mill({ audit: (each) => events.push(...each) });
  for (const queue of ["a", "b", "c", "c", "c"]) await mill.enqueue("x", 0, { queue, tags: ["t"] });
  const held = (...queues) => ({ token: queues.join(""), scopes: ["admin"], queues });
  const app = createApi({ mill, auth: { tokens: [held("a"), held("a", "b")] } });
  const as = (token) =>
    createClient({ url: "http://api", token, fetch: async (...call) => app.request(...call) });

  expect(await as("a").signalAll({ tag: "t" }, "go", "private")).toEqual({ count: 1, more: false });
  expect((await failure(as("a").cancelAll({}))).code).toBe("invalid_option");
  // Not even `more` tells of the matches in other queues.
  expect(await as("ab").cancelAll({ tag: "t", limit: 2 })).toEqual({ count: 2, more: false });
  expect((await mill.stats()).map(({ cancelled }) => cancelled)).toEqual([1, 1, 0]);
  expect(events.find(({ action }) => action === "signalJobs").details).toEqual({
    filter: { tag: "t" },
    name: "go",
    count: 1,
  });
});
