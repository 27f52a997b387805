// Reads journals from the store, a page at a time.
import type { JournalReply, JournalRequest, StoredEntry } from "../../store/journal.ts";

export type AskForPage = (request: JournalRequest) => Promise<JournalReply>;

// Escaping can double a page, and sqld replies with at most 10 MB.
const PAGE_BYTES = 4_000_000;

/** Gives `take` every entry of the jobs, or of one job those with a name above `after`. */
export async function readEntries(
  ask: AskForPage,
  { queue, ids, after }: Omit<JournalRequest, "maxBytes">,
  take: (entry: StoredEntry) => void,
): Promise<void> {
  for (let left = [...new Set(ids)].sort(); left.length > 0; ) {
    const { entries, more } = await ask({ queue, ids: left, after, maxBytes: PAGE_BYTES });
    entries.forEach(take);
    const last = entries.at(-1);
    if (!more || !last) return;
    left = left.slice(left.indexOf(last.job));
    after = last.name;
  }
}
