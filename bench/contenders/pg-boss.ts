import { PgBoss } from "pg-boss";
import { watch } from "../support/sql.ts";
import { type Input, inChunks, type Open } from "./contender.ts";

export const open: Open = async ({ url, directUrl }, settings) => {
  const boss = new PgBoss({ connectionString: url, supervise: false, schedule: false });
  await boss.start();
  await boss.createQueue("noop");
  const watcher = await watch(directUrl, "SELECT FROM pgboss.job WHERE state <> 'completed'");
  const { batchSize, localConcurrency } = settings;
  const options = {
    batchSize,
    localConcurrency,
    burstWhenBatchFull: true,
    pollingIntervalSeconds: 0.5,
  };
  return {
    enqueue: (inputs) =>
      inChunks(inputs, settings, (chunk) =>
        boss.insert(
          "noop",
          chunk.map((data) => ({ data })),
        ),
      ),
    async consume(handle) {
      await boss.work<Input>("noop", options, async (jobs) => {
        for (const { data } of jobs) handle(data);
      });
      return () => boss.offWork("noop");
    },
    isSettled: watcher.isSettled,
    close: () => Promise.all([boss.stop(), watcher.close()]),
  };
};
