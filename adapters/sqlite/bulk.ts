import { type SQL, sql } from "drizzle-orm";
import { sliceByWeight } from "../../src/support/slices.ts";

export type Cell = string | number | null;

// Cloudflare allows 100 bound values and 2 MB in each. A character takes at most 3 bytes.
export const CHARACTERS_PER_PARAMETER = 600_000;

/** Rows as tables named `item`, each from one JSON parameter. Read a cell with `item.value->>n`. */
export function itemTables(rows: readonly Cell[][], name = "item"): SQL[] {
  return sliceByWeight(rows, weigh, CHARACTERS_PER_PARAMETER).map(
    (slice) => sql`json_each(${JSON.stringify(slice)}) AS ${sql.raw(name)}`,
  );
}

/** For as many ids as one call can have. */
export function isAmong(ids: readonly string[]): SQL {
  return sql`id IN (SELECT value FROM json_each(${JSON.stringify(ids)}))`;
}

function weigh(row: readonly Cell[]): number {
  let weight = 0;
  for (const cell of row) weight += 8 + (typeof cell === "string" ? cell.length : 0);
  return weight;
}
