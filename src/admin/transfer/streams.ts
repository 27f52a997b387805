// Exports and imports the pieces of streams.
import { shardOfId } from "../../core/job/id.ts";
import { DAY } from "../../core/support/duration.ts";
import { groupBy, sliceByWeight } from "../../core/support/slices.ts";
import { channelRef } from "../../producer/channel.ts";
import type { StoreClient } from "../../store/client.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import { requireFeature } from "../../store/store.ts";
import {
  CHANNEL_PREFIX,
  CHANNEL_SHARDS,
  LOGS_SUFFIX,
  type StoreStreams,
  type WholePiece,
} from "../../store/streams.ts";
import type { PositionIn } from "./cursor.ts";
import { dumpPage, type PartPage } from "./pages.ts";
import { LEAST_WEIGHT } from "./plan.ts";
import type { ExportRecord } from "./records.ts";

// An import that was cut off between a job's streams and the job has this long to be run again.
const WAIT_FOR_JOB = 7 * DAY;

export async function streamsPage(
  client: StoreClient,
  { after }: PositionIn<"streams">,
): Promise<PartPage<PositionIn<"streams">>> {
  if (!client.store.dumpPieces) return { records: [] };
  const { items, more } = await dumpPage(
    client,
    (store, request) => (store as Required<StoreStreams>).dumpPieces({ ...request, after }),
    ({ stream, last }) => `${inByteOrder(stream)}\n${String(last).padStart(16, "0")}`,
    CHANNEL_SHARDS,
  );
  const last = items.at(-1);
  return {
    records: items.map(({ stream, after, last, token, marks, expiresAt, body }) => ({
      type: "piece",
      stream,
      after,
      last,
      token,
      ...(marks !== null && { marks }),
      ...(expiresAt !== null && { expiresAt }),
      body,
    })),
    next: more && last ? { after: { stream: last.stream, last: last.last } } : undefined,
  };
}

/** Stores compare UTF-8, which sorts an emoji later than JavaScript does. */
function inByteOrder(text: string): string {
  return String.fromCharCode(...new TextEncoder().encode(text));
}

/** Call it before their jobs are stored, or one could run and repeat what it has emitted. */
export async function restoreStreams(
  client: StoreClient,
  records: readonly ExportRecord[],
): Promise<void> {
  const all = records.flatMap((record): WholePiece | [] => {
    if (record.type !== "piece") return [];
    const { type: _, marks = null, expiresAt = null, ...piece } = record;
    return { ...piece, marks, expiresAt };
  });
  if (all.length > 0) requireFeature(client.store, "restorePieces", "streams");
  const weigh = ({ body, marks }: WholePiece): number =>
    LEAST_WEIGHT + body.length + (marks?.length ?? 0);
  for (const [queue, own] of groupBy(all, ({ stream }) => client.storedName(shardOf(stream)))) {
    for (const pieces of sliceByWeight(own, weigh, MAX_REQUEST_SIZE.restore)) {
      const request = { queue, pieces, waitFor: WAIT_FOR_JOB };
      await client.call((store) => (store as Required<StoreStreams>).restorePieces(request));
    }
  }
}

function shardOf(stream: string): string {
  return stream.startsWith(CHANNEL_PREFIX)
    ? channelRef(stream.slice(CHANNEL_PREFIX.length)).queue
    : shardOfId(stream.replace(LOGS_SUFFIX, ""));
}
