// Finds out whether something between here and Postgres, such as Hyperdrive, caches replies.

import type { Probe } from "../../src/store/inspect.ts";
import type { PostgresDriver } from "./driver.ts";

// The time, from a query that names no function by which a cache would know to let it through.
const TIME = { sql: "SELECT $1::text::timestamptz::text", params: ["now"] };
// A database in this process may answer several times within one tick of its clock.
const MOST_TRIES = 30;

export async function probe(driver: PostgresDriver): Promise<Probe[]> {
  // The first reply only fills the cache.
  await driver.query(TIME);
  const first = await driver.query(TIME);
  let holds = false;
  for (let tries = 0; tries < MOST_TRIES && !holds; tries++)
    holds = (await driver.query(TIME)) !== first;
  return [{ assumption: "uncached", holds }];
}
