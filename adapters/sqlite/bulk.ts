import { type SQL, sql } from "drizzle-orm";
import { sliceByWeight } from "../../src/core/support/slices.ts";

export type JsonCell = string | number | null;

// Cloudflare allows 100 bound values and 2 MB in each. A character takes at most 3 bytes.
export const CHARACTERS_PER_PARAMETER = 600_000;

/** Rows as tables named `item`, each from one JSON parameter. Read a cell with `item.value->>n`. */
export function itemTables(rows: readonly JsonCell[][], name = "item"): SQL[] {
  return sliceByWeight(rows, weigh, CHARACTERS_PER_PARAMETER).map(
    (slice) => sql`json_each(${JSON.stringify(slice)}) AS ${sql.raw(name)}`,
  );
}

/** The same for rows that end in a body, which is `item.body`. One too large for JSON is bound alone. */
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

/** For as many ids as one call can have. */
export function isAmong(ids: readonly string[]): SQL {
  return sql`id IN (SELECT value FROM json_each(${JSON.stringify(ids)}))`;
}

function weigh(row: readonly JsonCell[]): number {
  let weight = 0;
  for (const cell of row) weight += 8 + (typeof cell === "string" ? cell.length : 0);
  return weight;
}
