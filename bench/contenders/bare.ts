import type { Input } from "./contender.ts";

// The ceiling: the least that a queue which keeps its rows can do. It has no leases, retries,
// priorities, results or counts.

export const BARE_BATCH = 500;

export type BareRow = [id: number, input: string];

/** Marks `done` as finished and takes the next batch, in one transaction. */
export type BareTrip = (done: number[]) => Promise<BareRow[]>;

export async function bareLoop(trip: BareTrip, handle: (input: Input) => void): Promise<void> {
  for (let rows = await trip([]); rows.length > 0; rows = await trip(rows.map(([id]) => id))) {
    for (const [, input] of rows) handle(JSON.parse(input));
  }
}

export const BARE_SQLITE = {
  create: `
    CREATE TABLE IF NOT EXISTS bare (id INTEGER PRIMARY KEY, state INTEGER NOT NULL, input TEXT);
    CREATE INDEX IF NOT EXISTS bare_live ON bare (state) WHERE state < 2`,
  insert: "INSERT INTO bare (state, input) SELECT 0, value FROM json_each(?)",
  settle: "UPDATE bare SET state = 2 WHERE id IN (SELECT value FROM json_each(?))",
  claim: `UPDATE bare SET state = 1 WHERE id IN (
    SELECT id FROM bare WHERE state < 2 AND state = 0 ORDER BY id LIMIT ${BARE_BATCH})`,
  read: "SELECT json_group_array(json_array(id, input)) FROM bare WHERE state < 2 AND state = 1",
  unsettled: "SELECT 1 FROM bare WHERE state < 2 LIMIT 1",
} as const;
