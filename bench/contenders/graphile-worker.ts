import { Logger, makeWorkerUtils, run } from "graphile-worker";
import pg from "pg";
import { watch } from "../support/sql.ts";
import { type Input, inChunks, type Open } from "./contender.ts";

export const open: Open = async ({ url, directUrl }, settings) => {
  const logger = new Logger(() => () => {});
  // One pool throughout, so that connecting is not timed.
  const pgPool = new pg.Pool({ connectionString: url, max: 25, idleTimeoutMillis: 0 });
  pgPool.on("error", console.error).on("connect", (client) => client.on("error", console.error));
  const utils = await makeWorkerUtils({ pgPool, logger });
  await utils.migrate();
  const watcher = await watch(directUrl, "SELECT FROM graphile_worker._private_jobs");
  const worker = {
    concurrentJobs: settings.concurrentJobs,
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
      const runner = await run({
        pgPool,
        logger,
        taskList,
        noHandleSignals: true,
        preset: { worker },
      });
      return () => runner.stop();
    },
    isSettled: watcher.isSettled,
    async close() {
      await utils.release();
      await Promise.all([pgPool.end(), watcher.close()]);
    },
  };
};
