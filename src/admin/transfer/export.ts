import { wallTime } from "../../core/support/clock.ts";
import { readCurrent } from "../../engine/schedule/storage.ts";
import type { StoreClient } from "../../store/client.ts";
import { readStats } from "../across-shards.ts";
import { scheduleRecord } from "./convert.ts";
import { decodeCursor, encodeCursor, type Position, type PositionIn } from "./cursor.ts";
import { jobsPage } from "./export-jobs.ts";
import { dumpPage, PAGE_ITEMS, type PartPage } from "./pages.ts";
import { type ExportRecord, FORMAT, FORMAT_VERSION } from "./records.ts";
import { sqsQueuesPage } from "./sqs-queues.ts";
import { streamsPage } from "./streams.ts";
import { subscriptionsPage } from "./subscriptions.ts";

export interface ExportPage {
  /** A page may be empty and yet not the last. */
  records: ExportRecord[];
  /** `null` on the last page. */
  cursor: string | null;
}

// In this order, an import restores pauses, subscriptions and streams before the jobs that they affect, and a
// job before messages for it.
const PARTS = [
  "queues",
  "sqsQueues",
  "subscriptions",
  "streams",
  "jobs",
  "messages",
  "schedules",
] as const;
const SCHEDULES_PER_PAGE = 200;

/** The next records of an export. Without a cursor, the first. */
export async function exportPage(client: StoreClient, cursor?: string | null): Promise<ExportPage> {
  const isFirst = cursor === undefined || cursor === null;
  const at: Position = isFirst ? { part: "queues", records: 0 } : decodeCursor(cursor);
  const { records, next } = await pageAt(client, at);
  const count = at.records + records.length;
  if (isFirst) {
    const exportedAt = Math.floor(wallTime(client.clock));
    records.unshift({ type: "header", format: FORMAT, version: FORMAT_VERSION, exportedAt });
  }
  const part = next ? at.part : PARTS[PARTS.indexOf(at.part) + 1];
  if (!part) return { records: [...records, { type: "end", records: count }], cursor: null };
  return { records, cursor: encodeCursor({ part, records: count, ...next } as Position) };
}

function pageAt(client: StoreClient, at: Position): Promise<PartPage<object>> {
  switch (at.part) {
    case "queues":
      return queuesPage(client, at);
    case "sqsQueues":
      return sqsQueuesPage(client, at);
    case "subscriptions":
      return subscriptionsPage(client, at);
    case "streams":
      return streamsPage(client, at);
    case "jobs":
      return jobsPage(client, at);
    case "messages":
      return messagesPage(client, at);
    case "schedules":
      return schedulesPage(client, at);
  }
}

async function queuesPage(
  client: StoreClient,
  { after = "" }: PositionIn<"queues">,
): Promise<PartPage<PositionIn<"queues">>> {
  const left = (await readStats(client)).filter(({ queue }) => queue > after);
  const queues = left.slice(0, PAGE_ITEMS);
  return {
    records: queues.map(({ queue, isPaused, overrides }) => ({
      type: "queue",
      name: queue,
      paused: isPaused,
      overrides,
    })),
    next: left.length > queues.length ? { after: queues.at(-1)?.queue } : undefined,
  };
}

async function messagesPage(
  client: StoreClient,
  { after }: PositionIn<"messages">,
): Promise<PartPage<PositionIn<"messages">>> {
  const { items, more } = await dumpPage(
    client,
    (store, request) => store.dumpOutbox({ ...request, after }),
    // A space sorts before every character of a queue's name.
    ({ queue, id }) => `${queue} ${id}`,
  );
  const last = items.at(-1);
  return {
    records: items.map(({ queue, id, body }) => ({ type: "message", shard: queue, id, body })),
    next: more && last ? { after: { queue: last.queue, id: last.id } } : undefined,
  };
}

async function schedulesPage(
  client: StoreClient,
  { after }: PositionIn<"schedules">,
): Promise<PartPage<PositionIn<"schedules">>> {
  const { schedules } = await readCurrent(client, { after, limit: SCHEDULES_PER_PAGE });
  if (schedules.length < SCHEDULES_PER_PAGE) return { records: schedules.map(scheduleRecord) };
  // The last name may have copies on other queues, so it is left for the next page.
  const whole = schedules.filter(({ name }) => name !== schedules.at(-1)?.name);
  const page = whole.length > 0 ? whole : schedules;
  return { records: page.map(scheduleRecord), next: { after: page.at(-1)?.name } };
}
