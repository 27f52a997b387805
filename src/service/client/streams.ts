// Reads a job's output, its logs or a channel from the service, and resumes after a cut.
import { MINUTE } from "../../core/support/duration.ts";
import type { JobUpdate } from "../../engine/watch/update.ts";
import { HEARTBEAT } from "../heartbeat.ts";
import { parseEvents } from "./events.ts";
import type { Transport } from "./transport.ts";

export interface StreamRequest {
  path: string;
  after?: number | "latest" | undefined;
  follow: boolean;
  signal?: AbortSignal | undefined;
}

/** Returns how the job ended, if the stream is a job's and was read to its end. */
export type RemoteStream<Chunk> = AsyncGenerator<Chunk, JobUpdate | undefined>;

/** How long to keep trying once a stream has been open, which is to outlast a restart of the service. */
const PATIENCE = 2 * MINUTE;

export function readStream<Chunk>(
  transport: Transport,
  request: StreamRequest,
): RemoteStream<Chunk> {
  return request.follow ? followEvents(transport, request) : readPages(transport, request);
}

function withAfter(path: string, after: StreamRequest["after"]): string {
  return after === undefined ? path : `${path}?after=${after}`;
}

async function* readPages<Chunk>(
  transport: Transport,
  { path, after, signal }: StreamRequest,
): RemoteStream<Chunk> {
  while (!signal?.aborted) {
    const page: { chunks: Chunk[]; after: number; more: boolean; ended?: JobUpdate | null } =
      await transport.send({ method: "GET", path: withAfter(path, after) });
    for (const chunk of page.chunks) if (!signal?.aborted) yield chunk;
    if (!page.more) return page.ended ?? undefined;
    after = page.after;
  }
}

async function* followEvents<Chunk>(
  transport: Transport,
  { path, after, signal }: StreamRequest,
): RemoteStream<Chunk> {
  let patience = 0;
  for (let fruitless = 0; !signal?.aborted; fruitless++) {
    const body = await transport.open(withAfter(path, after), { signal, patience });
    const openedAt = transport.clock.now();
    patience = PATIENCE;
    // A problem event needs no handling: if the fault lasts, the next connection is refused with it.
    for await (const { event, id, data } of parseEvents(body)) {
      if (signal?.aborted) return;
      if (event === "end") return JSON.parse(data as string);
      if (event !== undefined) continue;
      if (id !== undefined) after = Number(id);
      if (data === undefined) continue;
      fruitless = 0;
      yield JSON.parse(data);
    }
    if (transport.clock.now() - openedAt > HEARTBEAT) fruitless = 0;
    if (fruitless > 0) await transport.pause(fruitless - 1, { signal });
  }
}
