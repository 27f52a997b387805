import { durableStore } from "../../adapters/sqlite/drivers/durable-object/index.ts";
import { backlogStep, type Step } from "../support/backlog.ts";
import { bill, growth, streamed } from "./billing.ts";
import { bareRequests, ourRequests } from "./requests.ts";
import type { Env } from "./shared.ts";
import { bareRates, latencies, ourRates, worker } from "./speed.ts";

export { MillraceStore } from "../../adapters/sqlite/drivers/durable-object/index.ts";
export { Bare } from "./bare.ts";
export { MeteredConsumer, MeteredStore } from "./billing.ts";
export const MillraceConsumer = worker.Consumer;

const actions = {
  ourRates,
  bareRates,
  latencies,
  ourRequests,
  bareRequests,
  bill,
  growth,
  streamed,
  backlog: (env: Env, step: Step) => backlogStep(durableStore(env.MILLRACE_STORE), step),
};

export type Actions = typeof actions;

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const action = actions[new URL(request.url).pathname.slice(1) as keyof Actions];
    return Response.json(await action(env, (await request.json()) as never));
  },
};
