import Database from "better-sqlite3";
import { better, defineQueue, defineWorker, JobStatus } from "plainjob";
import type { Open } from "./contender.ts";

export const open: Open = async ({ url, synchronous }) => {
  const logger = { error: console.error, warn() {}, info() {}, debug() {} };
  const database = new Database(url);
  const queue = defineQueue({ connection: better(database), logger });
  database.pragma(`synchronous = ${synchronous}`);
  return {
    enqueue: async (inputs) => void queue.addMany("noop", inputs),
    async consume(handle) {
      const worker = defineWorker("noop", ({ data }) => handle(JSON.parse(data)), {
        queue,
        logger,
      });
      const ended = worker.start();
      return () => Promise.all([worker.stop(), ended]);
    },
    isSettled: async () =>
      [JobStatus.Pending, JobStatus.Processing, JobStatus.Failed].every(
        (status) => queue.countJobs({ status }) === 0,
      ),
    close: async () => queue.close(),
  };
};
