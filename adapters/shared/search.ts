// The text search that both dialects use to list jobs.

import { type Column, or, type SQL } from "drizzle-orm";

type SearchableText = SQL | Column;

/** Matches a job that contains `search`. JSON columns are also searched for its escaped form. */
export function searchFor(
  search: string,
  { plain, json }: Record<"plain" | "json", readonly SearchableText[]>,
  has: (text: SearchableText, part: string) => SQL,
): SQL | undefined {
  const spellings = [...new Set([search, JSON.stringify(search).slice(1, -1)])];
  return or(
    ...plain.map((text) => has(text, search)),
    ...spellings.flatMap((part) => json.map((text) => has(text, part))),
  );
}
