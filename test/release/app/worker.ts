// The program as a Worker, with store and consumer objects.
import { durableStore } from "millrace/durable-object";
import { defineWorker } from "millrace/workers";
import { callMethod, createProgram, jobs } from "./program.ts";

// Alarms keep real time, but the store's clock, which says what is due, moves only with the test.
let now: number | undefined;
// A call to a consumer object that fails is reported here, and not thrown.
const errors: string[] = [];
const worker = defineWorker({
  jobs,
  hooks: { onError: (error) => errors.push(error.message) },
  // So that cron also reads and writes what a consumer object remembers.
  sweepEvery: "1m",
  store: (env) => durableStore(env.MILLRACE_STORE, { clock: { now: () => now ?? env.STARTED_AT } }),
});

export { MillraceStore } from "millrace/durable-object";
export const MillraceConsumer = worker.Consumer;

export default {
  async fetch(request, env) {
    const call = await request.json();
    now = call.now;
    if (call.path[0] === "worker") {
      const cron = () => worker.scheduled({ scheduledTime: now }, env);
      const target = { worker: { client: worker.client(env), cron, errors: () => errors } };
      return Response.json({ ...(await callMethod(target, call.path, call.args)), now });
    }
    const open = (clock) => durableStore(env.MILLRACE_STORE, { clock });
    return Response.json(await createProgram(open)(call));
  },
};
