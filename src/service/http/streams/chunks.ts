// Serves a job's output, its logs or a channel, as server-sent events or as one page of JSON.
import { accepts } from "hono/accepts";
import { isMillraceError } from "../../../core/errors.ts";
import type { Chunk } from "../../../core/job/stream-types.ts";
import { checkInteger, show } from "../../../core/support/check.ts";
import { SECOND } from "../../../core/support/duration.ts";
import { isFinished, type JobUpdate, readUpdate } from "../../../engine/watch/update.ts";
import { invalidRequest, statusOf } from "../problems.ts";
import type { RouteCall, StreamCall } from "../route.ts";
import { type ServerEvent, sendEvents } from "./events.ts";
import { deadlineOf } from "./limits.ts";

export interface ChunkSource {
  /** The job whose end is the stream's. */
  jobId?: string;
  read(options: {
    after: number;
    follow: boolean;
    until?: number;
    signal?: AbortSignal;
  }): AsyncIterable<Chunk[]>;
  /** The offset that "latest" stands for now. */
  latest?(): Promise<number>;
}

export interface ChunkQuery {
  after?: number | "latest";
  limit?: number;
}

export interface ChunkPage {
  chunks: Chunk[];
  after: number;
  more: boolean;
  ended?: JobUpdate | null;
}

const MOST_IN_PAGE = 1000;
const [EVENTS, JSON_PAGE] = ["text/event-stream", "application/json"];
const EVENT_ID = /^(\d{1,16})(:end)?$/;
// Browsers would wait three seconds.
const RECONNECT = SECOND;

export async function serveChunks(
  call: RouteCall<ChunkQuery, unknown>,
  source: ChunkSource,
): Promise<Response | ChunkPage> {
  const { c, query } = call;
  const limit = checkInteger(query.limit ?? MOST_IN_PAGE, "limit", 1, MOST_IN_PAGE);
  const type = accepts(c, { header: "Accept", supports: [EVENTS, JSON_PAGE], default: EVENTS });
  if (type === JSON_PAGE) return readPage(call, source, await startOf(source, query.after), limit);
  if (query.limit === undefined) return streamChunks(call, source);
  throw invalidRequest(`limit is for a page. Ask for one with the header Accept: ${JSON_PAGE}.`);
}

export async function startOf(source: ChunkSource, after: ChunkQuery["after"]): Promise<number> {
  return (after === "latest" ? await source.latest?.() : after) ?? 0;
}

/** Holds the chunks of one read of the store at most, which keeps it to a megabyte or two. */
export async function readPage(
  { runtime }: StreamCall,
  { jobId, read }: ChunkSource,
  after: number,
  limit = Infinity,
): Promise<ChunkPage> {
  // Read the job first: if it has finished, all of its chunks are stored.
  const job = jobId === undefined ? undefined : await readUpdate(runtime.client, jobId);
  let chunks: Chunk[] = [];
  let more = false;
  try {
    for await (const batch of read({ after, follow: false })) {
      more = chunks.length > 0 || batch.length > limit;
      if (chunks.length === 0) chunks = batch.slice(0, limit);
      if (more) break;
    }
  } catch (error) {
    // The chunks come first. If the fault lasts, the next page is refused with it.
    if (chunks.length === 0) throw error;
    more = true;
  }
  const ended = job && (isFinished(job) && !more ? job : null);
  return { chunks, after: chunks.at(-1)?.offset ?? after, more, ended };
}

async function streamChunks(
  call: RouteCall<ChunkQuery, unknown>,
  source: ChunkSource,
): Promise<Response> {
  const { c, runtime } = call;
  const { until, expiry } = deadlineOf(call);
  const resumed = lastEventOf(call);
  let start: number;
  let first: ChunkPage;
  try {
    // Read before the headers go, so that a missing job is a 404.
    start = await startOf(source, resumed?.offset ?? call.query.after);
    first = await readPage(call, source, start);
  } catch (error) {
    if (!resumed || (isMillraceError(error) && statusOf(error) < 500)) throw error;
    // An EventSource gives up for good on any status but 200, and this fault may pass.
    return sendEvents(call, until, async function* () {
      yield [{ retry: 5 * RECONNECT }];
      throw error;
    });
  }
  if ((resumed?.isEnd && first.ended && first.chunks.length === 0) || c.req.method === "HEAD")
    return c.body(null, 204);

  return sendEvents(call, until, async function* (signal) {
    let { after, ended } = first;
    // Without this id, a caller that asked for "latest" would lose what is published while it reconnects.
    const id = call.query.after === "latest" && !resumed ? start : undefined;
    // Taken out of the page, so that they are not held for as long as the connection lasts.
    yield [{ retry: RECONNECT, id }, ...first.chunks.splice(0).map(toEvent)];
    if (!ended) {
      for await (const chunks of source.read({ after, follow: true, until, signal })) {
        if (runtime.clock.now() >= until) break;
        after = chunks.at(-1)?.offset ?? after;
        if (chunks.length > 0) yield chunks.map(toEvent);
      }
      if (runtime.clock.now() >= until && expiry) throw expiry;
      if (runtime.clock.now() >= until || signal.aborted || source.jobId === undefined) return;
      ended = await readUpdate(runtime.client, source.jobId);
    }
    // If it has been retried since, the caller connects again for more.
    if (isFinished(ended)) yield [{ event: "end", id: `${after}:end`, data: ended }];
  });
}

function toEvent(chunk: Chunk): ServerEvent {
  return { id: chunk.offset, data: chunk };
}

function lastEventOf({ c }: StreamCall): { offset: number; isEnd: boolean } | undefined {
  const id = c.req.header("Last-Event-ID");
  if (!id) return undefined;
  const [, offset, end] = EVENT_ID.exec(id) ?? [];
  if (Number.isSafeInteger(Number(offset)))
    return { offset: Number(offset), isEnd: end !== undefined };
  throw invalidRequest(`Last-Event-ID must be the id of an event of this stream; got ${show(id)}.`);
}
