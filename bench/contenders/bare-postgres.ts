import pg from "pg";
import { watch } from "../support/sql.ts";
import { BARE_BATCH, BARE_POSTGRES_TABLE, type BareTrip, bareJobs, bareLoop } from "./bare.ts";
import { inChunks, type Open } from "./contender.ts";

const TRIP = `
  WITH settled AS (UPDATE bare SET state = 2 WHERE id = ANY ($1) AND lease = $2)
  UPDATE bare SET state = 1, lease = $3 WHERE id = ANY (ARRAY(
    SELECT id FROM bare WHERE state = 0 ORDER BY id LIMIT ${BARE_BATCH} FOR UPDATE SKIP LOCKED))
  RETURNING id, input`;

export const open: Open = async ({ url, directUrl }, settings) => {
  const pool = new pg.Pool({ connectionString: url, options: "-c enable_seqscan=off" });
  await pool.query(BARE_POSTGRES_TABLE);
  const watcher = await watch(directUrl, "SELECT FROM bare WHERE state < 2");
  const trip: BareTrip = async (...values) =>
    (await pool.query({ text: TRIP, values, rowMode: "array" })).rows as never;
  return {
    enqueue: (inputs) =>
      inChunks(inputs, settings, (chunk) =>
        pool.query("INSERT INTO bare (id, input) SELECT * FROM json_each_text($1)", [
          bareJobs(chunk),
        ]),
      ),
    async consume(handle) {
      const loops = Array.from({ length: settings.loops ?? 1 }, () => bareLoop(trip, handle));
      return () => Promise.all(loops);
    },
    isSettled: watcher.isSettled,
    close: () => Promise.all([pool.end(), watcher.close()]),
  };
};
