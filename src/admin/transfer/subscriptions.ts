// Exports and imports topic subscriptions.
import { changeSubscriptions, readSubscriptions } from "../../engine/topics/storage.ts";
import { identify } from "../../engine/topics/subscription.ts";
import type { StoreClient } from "../../store/client.ts";
import type { PositionIn } from "./cursor.ts";
import { PAGE_ITEMS, type PartPage } from "./pages.ts";
import type { ExportRecord } from "./records.ts";

export async function subscriptionsPage(
  client: StoreClient,
  { after = "" }: PositionIn<"subscriptions">,
): Promise<PartPage<PositionIn<"subscriptions">>> {
  const { subscriptions } = await readSubscriptions(client);
  const left = subscriptions
    .filter((each) => identify(each) > after)
    .sort((a, b) => (identify(a) < identify(b) ? -1 : 1));
  const page = left.slice(0, PAGE_ITEMS);
  const last = page.at(-1);
  return {
    records: page.map(({ topic, jobName, jobQueue, ...rest }) => ({
      type: "subscription",
      topic,
      job: jobName,
      queue: jobQueue,
      ...rest,
    })),
    next: last && left.length > page.length ? { after: identify(last) } : undefined,
  };
}

export function restoreSubscriptions(
  client: StoreClient,
  records: readonly ExportRecord[],
): Promise<void> {
  const all = records.flatMap((record) => {
    if (record.type !== "subscription") return [];
    const { type: _, job: jobName, queue: jobQueue, ...rest } = record;
    return { ...rest, jobName, jobQueue };
  });
  // A file may hold several exports.
  const put = [...new Map(all.map((each) => [identify(each), each])).values()];
  return changeSubscriptions(client, { put });
}
