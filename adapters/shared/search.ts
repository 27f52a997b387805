// The text search that both dialects use to list jobs.

import { type SQL, sql } from "./sql.ts";

/** Matches a job that contains `search`. JSON columns are also searched for its escaped form. */
export function searchFor(
  search: string,
  { plain, json }: Record<"plain" | "json", readonly SQL[]>,
  has: (text: SQL, part: string) => SQL,
): SQL {
  const spellings = [...new Set([search, JSON.stringify(search).slice(1, -1)])];
  const matches = [
    ...plain.map((text) => has(text, search)),
    ...spellings.flatMap((part) => json.map((text) => has(text, part))),
  ];
  return sql`(${sql.join(matches, sql` OR `)})`;
}
