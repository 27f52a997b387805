// The SQS endpoint over real HTTP and on the real clock. On each host it has the REST API beside it.
import { once } from "node:events";
import { serve } from "@hono/node-server";
import { createMillrace } from "millrace";
import { createApi } from "millrace/http";
import { sqlite } from "millrace/sqlite";
import { createSqsApi } from "millrace/sqs";
import { startWorkerd } from "./workerd.ts";
import { recordingLogger } from "./world.ts";

const tokens = [
  { name: "sender", token: "sends", scopes: ["enqueue"] },
  { name: "worker", token: "works", scopes: ["consume"] },
];
export const [SENDER, WORKER] = tokens.map(({ name, token }) => [name, token]);

export const startReferenceWorker = (bindings) =>
  startWorkerd("workers/reference/index.ts", {
    bindings: { MILLRACE_TOKEN: "owner", MILLRACE_TOKENS: JSON.stringify(tokens), ...bindings },
  });

export async function serveOnNode({ fetch }) {
  const server = serve({ fetch, port: 0, hostname: "127.0.0.1", overrideGlobalObjects: false });
  await once(server, "listening");
  const close = () => {
    server.closeAllConnections();
    server.close();
  };
  return { origin: `http://127.0.0.1:${server.address().port}`, close };
}

export const SQS_HOSTS = {
  async Node() {
    const mill = createMillrace({ store: sqlite(":memory:"), log: recordingLogger() });
    const service = { mill, auth: { token: "owner", tokens } };
    const { origin, close } = await serveOnNode(
      createApi(service).route("/", createSqsApi(service)),
    );
    return { origin, close: () => Promise.all([close(), mill.close()]) };
  },
  workerd: () => startReferenceWorker({ MILLRACE_SQS: "true" }),
};
