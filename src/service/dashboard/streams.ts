// Reads a bounded part of a job's output or logs.
import { isMillraceError } from "../../core/errors.ts";
import type { Chunk } from "../../core/job/stream-types.ts";
import type { View } from "./view.ts";

export interface Excerpt<Each> {
  chunks: Each[];
  /** The offset to go on from. */
  after: number;
  more: boolean;
  /** Why the stream ends here, if it passed its limit or could not be read. */
  cut?: string;
}

// Each is two or three store calls, of the 50 that Workers Free allows a request.
const MOST_PAGES = 3;
/** In characters. One chunk is shown whatever its size. */
const LONGEST = 100_000;
const UNREADABLE =
  "This could not be read: the store is unavailable, or of an earlier release. Reload to try again.";

export async function readExcerpt<Each extends Chunk>(
  { api }: View,
  operation: "readOutput" | "readLogs",
  id: string,
  from?: string,
): Promise<Excerpt<Each>> {
  const excerpt: Excerpt<Each> = { chunks: [], after: 0, more: true };
  let size = 0;
  try {
    for (let pages = 0; excerpt.more && pages < MOST_PAGES; pages++) {
      const query = { after: pages === 0 ? from : excerpt.after };
      const { chunks, after, more } = await api.call<Excerpt<Each>>(operation, {
        params: { id },
        query,
      });
      for (const chunk of chunks) {
        const { value, offset } = chunk;
        size += (typeof value === "string" ? value : JSON.stringify(value)).length;
        if (size > LONGEST && excerpt.chunks.length > 0) return excerpt;
        excerpt.chunks.push(chunk);
        excerpt.after = offset;
      }
      Object.assign(excerpt, { after, more });
    }
  } catch (error) {
    if (isMillraceError(error, "value_too_large"))
      return { ...excerpt, more: false, cut: error.message };
    // A Durable Object of an earlier release fails so, and the rest of the job's page does not need this.
    if (isMillraceError(error, "store_unavailable"))
      return { ...excerpt, more: false, cut: UNREADABLE };
    throw error;
  }
  return excerpt;
}
