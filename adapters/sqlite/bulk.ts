// Passes many rows to a statement as one JSON parameter, within Cloudflare's limits.

import { sliceByWeight } from "../../src/core/support/slices.ts";
import { type SQL, sql } from "../shared/sql.ts";

export type JsonCell = string | number | null;

// Cloudflare allows 100 bound values and 2 MB in each. A character takes at most 3 bytes.
export const CHARACTERS_PER_PARAMETER = 600_000;

/** Rows as tables named `item`, each from one JSON parameter. Read a cell with `item.value->>n`. */
export function itemTables(rows: readonly JsonCell[][], name = "item"): SQL[] {
  return sliceByWeight(rows, weigh, CHARACTERS_PER_PARAMETER).map(
    (slice) => sql`json_each(${JSON.stringify(slice)}) AS ${sql.raw(name)}`,
  );
}

/**
 * Like `itemTables`, for rows whose last cell is a body, read as `item.body`. A body too large for
 * the JSON parameter is bound separately.
 */
export function bodyTables(rows: readonly [...JsonCell[], string][]): SQL[] {
  const isLarge = (row: JsonCell[]): boolean => weigh(row) > CHARACTERS_PER_PARAMETER;
  const small = itemTables(rows.filter((row) => !isLarge(row))).map(
    (items) => sql`(SELECT value, value->>'$[#-1]' AS body FROM ${items}) AS item`,
  );
  const large = rows
    .filter(isLarge)
    .map(
      (row) =>
        sql`(SELECT ${JSON.stringify(row.slice(0, -1))} AS value, ${row.at(-1)} AS body) AS item`,
    );
  return [...small, ...large];
}

/** Matches jobs by id. The ids of any one call fit in a single parameter, so they are not sliced. */
export function isAmong(ids: readonly string[]): SQL {
  return sql`id IN (SELECT value FROM json_each(${JSON.stringify(ids)}))`;
}

function weigh(row: readonly JsonCell[]): number {
  let weight = 0;
  for (const cell of row) weight += 8 + (typeof cell === "string" ? cell.length : 0);
  return weight;
}
