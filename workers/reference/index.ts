import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";
import { jobs } from "./jobs.ts";
import { handle } from "./routes.ts";

interface Env {
  MILLRACE_STORE: DurableObjectNamespace;
  MILLRACE_TOKEN?: string;
}

const worker = defineWorker({ store: (env: Env) => durableStore(env.MILLRACE_STORE), jobs });
const jobNames = jobs.map((job) => job.name);

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;

export default {
  scheduled: worker.scheduled,
  fetch: (request, env) =>
    handle(request, { token: env.MILLRACE_TOKEN, jobNames, mill: worker.client(env) }),
} satisfies ExportedHandler<Env>;
