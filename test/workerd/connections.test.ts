import { runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { durableStore } from "millrace/durable-object";
import { expect, test } from "vitest";
import { probe } from "../fixtures/worker.ts";
import { testSharedConnections } from "../support/connections.ts";
import { eventually, mill } from "../support/consumers.ts";

test("a consumer renews its leases while all its handlers await slow fetches", async () => {
  const queue = "fetching";
  await mill().enqueueMany("slow-fetch", Array(12).fill(queue), { queue });
  const leaseEnds = new Set();
  await eventually(async () => {
    const { jobs } = await mill().list({ queue, state: "running" });
    expect(jobs).toHaveLength(5);
    leaseEnds.add(await leaseEndOf(queue));
    expect(leaseEnds.size).toBeGreaterThan(2);
  });
  probe.gates.set(queue, true);
  await eventually(async () => expect((await mill().stats(queue)).succeeded).toBe(12));
});

const leaseEndOf = (queue) =>
  runInDurableObject(
    env.MILLRACE_STORE.getByName(queue),
    (_, { storage }) =>
      storage.sql.exec("SELECT min(due_at) AS at FROM millrace_jobs WHERE due_at > 0").one().at,
  );

testSharedConnections(() => {
  const prefix = crypto.randomUUID();
  const open = (bindings) =>
    durableStore({
      idFromName: (name) => env.MILLRACE_STORE.idFromName(prefix + name),
      get: (id) => bindings.MILLRACE_STORE.get(id),
    });
  return { bindings: env, open };
});
