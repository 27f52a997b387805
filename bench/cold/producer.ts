import { createProducer } from "millrace";
import { durableStore } from "millrace/durable-object";
import { wakeConsumers } from "millrace/workers";

export default {
  async fetch(request: Request, env: { MILLRACE_STORE: DurableObjectNamespace }) {
    const store = durableStore(env.MILLRACE_STORE);
    const producer = createProducer({ store, wake: wakeConsumers(env) });
    const { id } = await producer.enqueue("shout", await request.text(), { delay: "1h" });
    return new Response(id);
  },
};
