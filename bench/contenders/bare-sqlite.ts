import { createClient } from "@libsql/client";
import { BARE_SQLITE, type BareTrip, bareJobs, bareLoop } from "./bare.ts";
import { inChunks, type Open } from "./contender.ts";

export const open: Open = async ({ url, synchronous }) => {
  const client = createClient({ url: `file:${url}`, concurrency: 1 });
  const { create, insert, settle, claim, read, unsettled } = BARE_SQLITE;
  await client.executeMultiple(
    `PRAGMA journal_mode = WAL; PRAGMA synchronous = ${synchronous}; ${create}`,
  );
  const trip: BareTrip = async (done, previous, lease) => {
    const statements = [
      { sql: settle, args: [JSON.stringify(done), previous] },
      { sql: claim, args: [lease] },
      read,
    ];
    return JSON.parse((await client.batch(statements, "write"))[2]?.rows[0]?.[0] as string);
  };
  return {
    enqueue: (inputs) =>
      inChunks(inputs, { parallel: 1 }, (chunk) => client.execute(insert, [bareJobs(chunk)])),
    async consume(handle) {
      const loop = bareLoop(trip, handle);
      return () => loop;
    },
    isSettled: async () => (await client.execute(unsettled)).rows.length === 0,
    close: async () => client.close(),
  };
};
