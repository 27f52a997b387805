import { Logger, makeWorkerUtils, run } from "graphile-worker";
import { watch } from "../support/sql.ts";
import { type Input, inChunks, type Open } from "./contender.ts";

export const open: Open = async ({ url, directUrl }, settings) => {
  const logger = new Logger(() => () => {});
  const utils = await makeWorkerUtils({ connectionString: url, logger });
  await utils.migrate();
  const watcher = await watch(directUrl, "SELECT FROM graphile_worker._private_jobs");
  const worker = {
    connectionString: url,
    concurrentJobs: settings.concurrentJobs,
    maxPoolSize: 25,
    localQueue: { size: settings.localQueue as number },
    completeJobBatchDelay: 0,
    failJobBatchDelay: 0,
  };
  return {
    enqueue: (inputs) =>
      inChunks(inputs, settings, (chunk) =>
        utils.addJobs(chunk.map((payload) => ({ identifier: "noop", payload }))),
      ),
    async consume(handle) {
      const taskList = { noop: (payload: unknown) => handle(payload as Input) };
      const runner = await run({ logger, taskList, noHandleSignals: true, preset: { worker } });
      return () => runner.stop();
    },
    isSettled: watcher.isSettled,
    close: () => Promise.all([utils.release(), watcher.close()]),
  };
};
