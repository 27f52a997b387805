import { createPostgresBackend, Queue, Worker } from "bullmq";
import { type Input, inChunks, type Open } from "./contender.ts";

/** On Redis or on Postgres, by the URL. */
export const open: Open = async ({ url, directUrl }, settings) => {
  const isPostgres = url.startsWith("postgres");
  // The two backends have different option types, which one call cannot satisfy.
  const backend = (isPostgres ? createPostgresBackend : undefined) as undefined;
  const at = (place: string): { connection: object } => ({
    connection: isPostgres ? { connectionString: place, migrate: true, max: 20 } : { url: place },
  });
  const queue = new Queue("noop", at(url), backend);
  await queue.waitUntilReady();
  const observer = new Queue("noop", at(directUrl), backend);
  return {
    enqueue: (inputs) =>
      inChunks(inputs, settings, (chunk) =>
        queue.addBulk(chunk.map((data) => ({ name: "noop", data }))),
      ),
    async consume(handle) {
      const options = { ...at(url), concurrency: settings.concurrency };
      const worker = new Worker<Input>("noop", async ({ data }) => handle(data), options, backend);
      return () => worker.close();
    },
    isSettled: async () => (await observer.getJobCountByTypes("waiting", "active", "failed")) === 0,
    close: () => Promise.all([queue.close(), observer.close()]),
  };
};
