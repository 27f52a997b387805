import { createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { wakeConsumers } from "millrace/workers";
import type { jobs } from "./jobs.ts";

interface Env {
  MILLRACE_STORE: DurableObjectNamespace;
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const producer = createProducer<typeof jobs>({
      store: durableStore(env.MILLRACE_STORE),
      wake: wakeConsumers(env),
    });
    const to = await request.text();
    return Response.json(await producer.enqueue("welcome", { to }, { queue: "emails" }));
  },
};
