// Finds the members of collect-all groups that failed within a child which went on to succeed.
import { isJobId, shardOfId } from "../core/job/id.ts";
import { isRecord } from "../core/support/check.ts";
import { groupBy } from "../core/support/slices.ts";
import { decodeValue } from "../core/values/json.ts";
import { History } from "../engine/journal/history.ts";
import type { StoreClient } from "../store/client.ts";

/** From a child's result, as stored. It costs no read, but a chain gives only its last link's result. */
export function failedInResult(result: string | null): string[] {
  return result?.includes('"rejected"') ? rejectedIn(decodeValue(result)) : [];
}

// As deep as flows nest in practice. Any other result is the user's own, of any depth.
const DEEPEST = 16;

function rejectedIn(result: unknown, depth = 0): string[] {
  if (depth > DEEPEST) return [];
  if (Array.isArray(result)) return result.flatMap((each) => rejectedIn(each, depth + 1));
  if (!isRecord(result)) return [];
  if (result.status === "fulfilled") return rejectedIn(result.value, depth + 1);
  const child = result.status === "rejected" && isRecord(result.reason) && result.reason.child;
  return typeof child === "string" && isJobId(child) ? [child] : [];
}

const MOST_JOURNALS = 20;
const MOST_BYTES = 1_000_000;

/** From the journals of the first few children, with one read for each queue. By child. */
export async function failedInJournals(
  client: StoreClient,
  children: readonly string[],
): Promise<Map<string, string[]>> {
  const shards = groupBy(children.slice(0, MOST_JOURNALS).sort(), shardOfId);
  const replies = Array.from(shards, ([queue, ids]) =>
    client.call((store) => store.journal({ queue, ids, maxBytes: MOST_BYTES })),
  );
  const entries = (await Promise.all(replies)).flatMap((reply) => reply.entries);
  const found = new Map<string, string[]>();
  for (const [child, own] of groupBy(entries, ({ job }) => job)) {
    const history = new History();
    for (const entry of own) history.read(entry);
    const failed = [...history.complete().steps.values()].flatMap(({ failed = [], children }) =>
      failed.flatMap((place) => children?.[place] ?? []),
    );
    if (failed.length > 0) found.set(child, failed);
  }
  return found;
}
