import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";
import { jobs } from "./jobs.ts";

interface Env {
  MILLRACE_STORE: DurableObjectNamespace;
}

const worker = defineWorker({ store: (env: Env) => durableStore(env.MILLRACE_STORE), jobs });

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export default { scheduled: worker.scheduled };
