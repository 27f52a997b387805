import process from "node:process";
import { fileURLToPath } from "node:url";
import type { Actions } from "../workerd/worker.ts";

export interface Workerd extends AsyncDisposable {
  call<Name extends keyof Actions>(
    action: Name,
    argument: Parameters<Actions[Name]>[1],
  ): ReturnType<Actions[Name]>;
}

export async function startWorkerd(): Promise<Workerd> {
  process.env.WRANGLER_SEND_METRICS = "false";
  process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
  // Wrangler would otherwise record a span for every statement.
  process.env.X_LOCAL_OBSERVABILITY = "false";
  const { createTestHarness } = await import("wrangler");
  const root = fileURLToPath(new URL("../workerd", import.meta.url).href);
  const server = createTestHarness({ root, workers: [{ configPath: "wrangler.toml" }] });
  await server.listen();
  const call = async (action: string, argument: unknown): Promise<unknown> => {
    const reply = await server.fetch(`/${action}`, {
      method: "POST",
      body: JSON.stringify(argument),
    });
    if (!reply.ok) throw new Error(await reply.text());
    return reply.json();
  };
  return { call: call as Workerd["call"], [Symbol.asyncDispose]: () => server.close() };
}
