import { type Column, or, type SQL } from "drizzle-orm";

type SearchableText = SQL | Column;

/** Matches a job that holds `search`, which its JSON may spell with escapes. */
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

/** Up to this many jobs in a state are listed by sorting them. More are soon met by walking the ids. */
export const MOST_SORTED = 10_000;
