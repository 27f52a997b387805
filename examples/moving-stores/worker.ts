// A Worker on its way from Durable Objects to D1. Any two stores work in the same way.
import { defineJob } from "millrace";
import { d1 } from "millrace/d1";
import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";

interface Env {
  DB: D1Database;
  MILLRACE_STORE: DurableObjectNamespace;
}

const jobs = [defineJob({ name: "shout", run: (text: string) => text.toUpperCase() })];

const worker = defineWorker({ store: (env: Env) => d1(env.DB), jobs });
const old = defineWorker({
  store: (env: Env) => durableStore(env.MILLRACE_STORE),
  jobs,
  binding: "OLD_CONSUMER",
});

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;
export const OldConsumer = old.Consumer;

async function unfinishedInOldStore(env: Env): Promise<number> {
  const queues = await old.client(env).stats();
  return queues.reduce((sum, q) => sum + q.scheduled + q.ready + q.running + q.waiting, 0);
}

export default {
  async scheduled(controller, env) {
    await Promise.all([worker.scheduled(controller, env), old.scheduled(controller, env)]);
  },
  async fetch(request, env) {
    const mill = worker.client(env);
    if (request.method === "POST")
      return Response.json(await mill.enqueue("shout", await request.text()));
    const path = new URL(request.url).pathname.slice(1);
    if (path === "unfinished") return Response.json(await unfinishedInOldStore(env));
    return Response.json((await mill.get(path)) ?? (await old.client(env).get(path)));
  },
} satisfies ExportedHandler<Env>;
