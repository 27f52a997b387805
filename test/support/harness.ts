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
