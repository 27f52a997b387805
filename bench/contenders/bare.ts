import { newJobId, newToken } from "../../src/core/job/id.ts";
import type { Input } from "./contender.ts";

// The ceiling: a queue that keeps its rows, with ids made by the client and acks checked against a
// lease, as safe repeats need. It has no retries, priorities, results, retention or counts.

export const BARE_BATCH = 500;

export type BareRow = [id: string, input: string];

/** In one transaction: finishes the jobs `done` under lease `previous`, and takes more under `lease`. */
export type BareTrip = (done: string[], previous: string, lease: string) => Promise<BareRow[]>;

export async function bareLoop(trip: BareTrip, handle: (input: Input) => void): Promise<void> {
  let [rows, previous] = [[] as BareRow[], ""];
  do {
    const lease = newToken();
    rows = await trip(
      rows.map(([id]) => id),
      previous,
      lease,
    );
    previous = lease;
    for (const [, input] of rows) handle(JSON.parse(input));
  } while (rows.length > 0);
}

/** A JSON object from ids to inputs. */
export function bareJobs(inputs: readonly Input[]): string {
  return `{${inputs.map((input) => `"${newJobId("default")}":${JSON.stringify(input)}`).join()}}`;
}

export const BARE_POSTGRES_TABLE = `
  CREATE TABLE bare (id text COLLATE "C" PRIMARY KEY, state int NOT NULL DEFAULT 0, lease text, input text);
  CREATE INDEX ON bare (id) WHERE state = 0`;

export const BARE_SQLITE = {
  create: `
    CREATE TABLE bare (id TEXT PRIMARY KEY, state INTEGER NOT NULL, lease TEXT, input TEXT) WITHOUT ROWID;
    CREATE INDEX bare_live ON bare (state) WHERE state < 2`,
  insert: "INSERT INTO bare (id, state, input) SELECT key, 0, value FROM json_each(?)",
  settle: "UPDATE bare SET state = 2 WHERE id IN (SELECT value FROM json_each(?)) AND lease = ?",
  claim: `UPDATE bare SET state = 1, lease = ? WHERE id IN (
    SELECT id FROM bare WHERE state < 2 AND state = 0 ORDER BY id LIMIT ${BARE_BATCH})`,
  read: "SELECT json_group_array(json_array(id, input)) FROM bare WHERE state < 2 AND state = 1",
  unsettled: "SELECT 1 FROM bare WHERE state < 2 LIMIT 1",
} as const;
