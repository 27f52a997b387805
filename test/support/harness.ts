import { onTestFinished } from "vitest";
import { createTestHarness } from "wrangler";
import { root } from "./child.ts";

/** Bundles Workers as wrangler does, and serves them in workerd until the test ends. */
export async function serve(...workers) {
  const server = createTestHarness({ root, workers });
  onTestFinished(() => server.close());
  await server.listen();
  return server;
}

/** A Worker with a consumer class, and a function that calls its `actions`. See fixtures/sql-worker.ts. */
export async function serveSqlWorker(store, config) {
  const name = "MILLRACE_CONSUMER";
  const server = await serve({
    config: {
      name: "on-sql",
      main: `test/fixtures/${store}-worker.ts`,
      compatibility_date: "2026-12-01",
      durable_objects: { bindings: [{ name, class_name: "MillraceConsumer" }] },
      exports: { MillraceConsumer: { type: "durable-object", storage: "sqlite" } },
      ...config,
    },
  });
  const act = async (action, ...args) => {
    const reply = await server.fetch(`/${action}`, { method: "POST", body: JSON.stringify(args) });
    if (!reply.ok) throw new Error(await reply.text());
    return reply.json();
  };
  return {
    act,
    cron: (at = Date.now()) => server.getWorker().scheduled({ scheduledTime: new Date(at) }),
  };
}
