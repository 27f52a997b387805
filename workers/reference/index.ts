import { env } from "cloudflare:workers";
import { type ConnectOptions, createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { durableStore } from "millrace/durable-object";
import { createApi } from "millrace/http";
import { defineWorker } from "millrace/workers";
import { authIn, type Env, listIn } from "./env.ts";
import { jobs } from "./jobs.ts";

const worker = defineWorker({
  store: (env: Env) => durableStore(env.MILLRACE_STORE),
  jobs,
  remoteQueues: "others",
  // It fits any account. On the Paid plan, leave it out for larger batches.
  plan: "free",
  publicUrl: (env) => env.MILLRACE_PUBLIC_URL,
  audit: (env as Env).MILLRACE_AUDIT === "true",
});

const service = (env: Env): ConnectOptions => ({
  mill: worker.client(env),
  auth: authIn(env),
  cors: listIn(env.MILLRACE_CORS_ORIGINS),
  // The period is that of the binding in wrangler.toml.
  rateLimit: env.MILLRACE_RATE_LIMIT && { binding: env.MILLRACE_RATE_LIMIT, per: "10s" },
});

const app = createApi(service)
  .route("/", createConnectApi(service))
  .route("/dashboard", createDashboard(service));

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export default { fetch: app.fetch, scheduled: worker.scheduled } satisfies ExportedHandler<Env>;
