// The README's Worker, except that it delays its job, so that no drain is counted.
import { defineJob } from "millrace";
import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";

type Env = { MILLRACE_STORE: DurableObjectNamespace };

const shout = defineJob({ name: "shout", run: (text: string) => text.toUpperCase() });
const worker = defineWorker({
  store: (env: Env) => durableStore(env.MILLRACE_STORE),
  jobs: [shout],
});

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export default {
  scheduled: worker.scheduled,
  async fetch(request: Request, env: Env) {
    const { id } = await worker.client(env).enqueue(shout, await request.text(), { delay: "1h" });
    return new Response(id);
  },
};
