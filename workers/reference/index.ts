import { env } from "cloudflare:workers";
import { celery } from "millrace/celery";
import { type ConnectOptions, createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { durableStore } from "millrace/durable-object";
import { createApi } from "millrace/http";
import { createSqsApi } from "millrace/sqs";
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

const celeryQueues = listIn((env as Env).MILLRACE_CELERY_QUEUES);
if ((env as Env).MILLRACE_SQS === "true" || celeryQueues.length > 0) {
  const formats = Object.fromEntries(celeryQueues.map((queue) => [queue, celery()]));
  const sqs = createSqsApi((env: Env) => {
    const { mill, auth, rateLimit } = service(env);
    return { mill, auth, rateLimit, formats, publicUrl: env.MILLRACE_PUBLIC_URL };
  });
  app.route("/", sqs);
} else {
  // In the form that an AWS SDK shows its user.
  const message = 'SQS is turned off. Set the variable MILLRACE_SQS to "true".';
  app.post("/", (c) => c.json({ __type: "UnsupportedOperation", message }, 404));
}

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export default { fetch: app.fetch, scheduled: worker.scheduled } satisfies ExportedHandler<Env>;
