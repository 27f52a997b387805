// Reads streams, live or later.
import { MillraceError } from "../../core/errors.ts";
import { checkOffset, checkReadOptions } from "../../core/job/stream-options.ts";
import type {
  ChannelChunk,
  ListenOptions,
  LogChunk,
  OutputChunk,
  ReadOptions,
} from "../../core/job/stream-types.ts";
import type { Clock } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import { channelRef, type StreamRef } from "../../producer/channel.ts";
import { refOf } from "../../producer/job-ref.ts";
import { clientClosed, type StoreClient } from "../../store/client.ts";
import { CALL_TIME_LIMIT } from "../../store/retry.ts";
import { requireFeature } from "../../store/store.ts";
import {
  LOGS_SUFFIX,
  type Piece,
  type ReadStreamReply,
  type StoreStreams,
} from "../../store/streams.ts";
import { getJob, jobNotFound } from "../job-lookup.ts";
import { channelOfStream } from "../watch/channels.ts";
import type { Notifier } from "../watch/notifier.ts";
import { isFinished } from "../watch/update.ts";
import { Waiter } from "../watch/waiter.ts";
import { decodePiece } from "./pieces.ts";
import { Tail } from "./tail.ts";

interface StreamsDeps {
  clock: Clock;
  client: StoreClient;
  notifier: Notifier;
}

interface Source extends StreamRef {
  job?: string;
}

interface Until {
  /** When to stop waiting for more, on the mill's clock. */
  until?: number;
}

interface Reading extends Until, Omit<ReadOptions, "after"> {
  after: number;
}

interface Page {
  pieces: Piece[];
  /** The reader had not kept up, so a gap before these may be chunks that have expired. */
  isCatchingUp: boolean;
}

const PAGE = { limit: 500, maxBytes: 1_000_000 };
// Half the least that a channel keeps a chunk for, and more than the longest pause between polls.
const LONGEST_ABSENCE = 30 * SECOND;
const LATEST = Number.MAX_SAFE_INTEGER;

/**
 * Each reader gives arrays of chunks as they are read. Its first comes with the first read, and may be
 * empty, so that a caller learns at once that the stream can be read.
 */
export class Streams {
  readonly #deps: StreamsDeps;
  readonly #tails = new Map<string, Tail>();

  constructor(deps: StreamsDeps) {
    this.#deps = deps;
  }

  output(id: string, options: ReadOptions & Until = {}): AsyncGenerator<OutputChunk[], void> {
    return this.#ofJob(id, "output", options);
  }

  async *logs(id: string, options: ReadOptions & Until = {}): AsyncGenerator<LogChunk[], void> {
    for await (const chunks of this.#ofJob(id, "logs", options))
      yield chunks.map(({ part: _, startsOver: __, ...chunk }) => chunk as LogChunk);
  }

  /** The offset that `after: "latest"` stands for now. */
  async latest(name: string): Promise<number> {
    return (await this.#read(channelRef(name), LATEST)).end;
  }

  async *listen(
    name: string,
    options: ListenOptions & Until = {},
  ): AsyncGenerator<ChannelChunk[], void> {
    const source = channelRef(name);
    let after = options.after === "latest" ? await this.latest(name) : checkOffset(options.after);
    for await (const { pieces, isCatchingUp } of this.#pages(source, { ...options, after })) {
      const seen: number = after;
      const chunks: ChannelChunk[] = pieces
        .flatMap((piece) => decodePiece(piece).chunks)
        .filter(({ offset }) => offset > seen);
      const [first] = chunks;
      if (first && isCatchingUp && seen > 0 && first.offset > seen + 1) first.missed = true;
      after = chunks.at(-1)?.offset ?? seen;
      yield chunks;
    }
  }

  /** Wakes every reader, so that each finds the mill closed. */
  close(): void {
    for (const tail of this.#tails.values()) tail.wakeAll();
  }

  async *#ofJob(
    id: string,
    kind: "output" | "logs",
    options: ReadOptions & Until,
  ): AsyncGenerator<OutputChunk[], void> {
    const after = checkOffset(options.after);
    const queue = refOf(id)?.queue;
    if (!queue) throw jobNotFound(id);
    const source = { queue, job: id, stream: kind === "logs" ? id + LOGS_SUFFIX : id };
    for await (const { pieces } of this.#pages(source, { ...options, after })) {
      const decoded = pieces.map(decodePiece);
      yield decoded.flatMap(({ chunks }) => chunks).filter(({ offset }) => offset > after);
      const why = decoded.at(-1)?.cut;
      if (why === undefined) continue;
      const message = `The rest of the ${kind} of job ${id} was not kept. ${why}`;
      throw new MillraceError("value_too_large", message);
    }
  }

  async *#pages(source: Source, reading: Reading): AsyncGenerator<Page, void> {
    const { clock, client } = this.#deps;
    const { signal, follow = true, until = Infinity } = reading;
    const waiter = new Waiter(clock, signal);
    const tail = this.#tails.get(source.stream) ?? new Tail(clock.now());
    this.#tails.set(source.stream, tail);
    tail.waiters.add(waiter);
    let at = reading.after;
    let lastStored: number | undefined;
    let isCatchingUp = false;
    let lookedAt = -Infinity;
    try {
      while (!signal?.aborted) {
        if (client.isClosed) throw clientClosed();
        waiter.isNotified = false;
        // Only its own read tells a reader who has been away that chunks have expired.
        const wasAway = clock.now() - lookedAt > LONGEST_ABSENCE;
        lookedAt = clock.now();
        let pieces = wasAway || !follow ? undefined : tail.piecesAfter(at);
        let isDone = false;
        if (!pieces) {
          const known = tail.end ?? 0;
          const reply = await this.#readFor(tail, source, at);
          const isFirst = lastStored === undefined;
          lastStored ??= reply.end;
          pieces = reply.pieces;
          isCatchingUp = pieces.length > 0 || reply.end !== at;
          // What it lacks has expired, or `after` was beyond the end.
          if (pieces.length === 0) at = Math.max(reply.end, known);
          const reached = pieces.at(-1)?.last ?? reply.end;
          isDone = follow ? isOver(reply) && reached >= reply.end : reached >= lastStored;
          if (isFirst && pieces.length === 0) yield { pieces, isCatchingUp };
        } else if (pieces.length === 0) {
          if (tail.isOver) return;
          this.#subscribe(tail, source);
          // Each reader may have to read for itself: on Workers, one request's promises may not outlive it.
          if (clock.now() >= tail.readAt) await this.#readFor(tail, source, tail.end as number);
          else await waiter.until(Math.min(tail.readAt, until));
        }
        if (pieces.length > 0) {
          at = (pieces.at(-1) as Piece).last;
          yield { pieces, isCatchingUp };
          isCatchingUp = false;
        }
        if (isDone || clock.now() >= until) return;
      }
    } finally {
      waiter.dispose();
      tail.waiters.delete(waiter);
      if (tail.waiters.size === 0) {
        for (const subscription of tail.subscriptions) subscription.close();
        this.#tails.delete(source.stream);
      }
    }
  }

  #subscribe(tail: Tail, { queue, stream, job }: Source): void {
    if (tail.subscriptions.length > 0) return;
    const { clock, client, notifier } = this.#deps;
    const shard = client.storedName(queue);
    const onPiece = (text?: string): void =>
      tail.notePush(text ? JSON.parse(text) : undefined, clock.now());
    tail.subscriptions.push(notifier.listen(shard, channelOfStream(stream), onPiece));
    // Its job's changes are heard too, so that the stream ends promptly.
    if (job) tail.subscriptions.push(notifier.listen(shard, job, () => onPiece()));
    // A piece may have come since the last read.
    tail.readAt = 0;
  }

  /** Reads from the store, and shares what it finds with the stream's other readers. */
  async #readFor(tail: Tail, source: Source, after: number): Promise<ReadStreamReply> {
    const { clock, notifier } = this.#deps;
    const isForAll = after === tail.end;
    const isPoll = isForAll && tail.readAt > 0;
    if (isForAll) tail.readAt = clock.now() + CALL_TIME_LIMIT;
    try {
      const reply = await this.#read(source, after);
      const now = clock.now();
      const isWhole = (reply.pieces.at(-1)?.last ?? reply.end) >= reply.end;
      tail.noteRead(after, reply, { isWhole, isFinished: isOver(reply), isPoll, now });
      // A notice that came during the read set `readAt` to 0, and still calls for another.
      if (isForAll && tail.readAt > 0)
        tail.readAt = now + tail.pause(now, notifier.relay !== undefined);
      return reply;
    } catch (error) {
      // Make the others read too, so that they also get the error.
      tail.readAt = 0;
      throw error;
    } finally {
      tail.wakeAll();
    }
  }

  async #read(source: Source, after: number): Promise<ReadStreamReply> {
    const { client } = this.#deps;
    requireFeature(client.store, "readStream", "streams");
    const request = { ...source, ...PAGE, after };
    const reply = await client.call((store) =>
      (store as Required<StoreStreams>).readStream(request),
    );
    if (!source.job || reply.state !== null) return reply;
    const isWaiting = client.fallback && (await getJob(client, source.job))?.id === source.job;
    if (isWaiting) return { ...reply, state: "ready" };
    throw jobNotFound(source.job);
  }
}

function isOver({ state }: ReadStreamReply): boolean {
  return state !== null && isFinished({ state });
}

/** A reader as users have it: one chunk at a time. */
export async function* oneByOne<Item, Options extends ListenOptions>(
  options: Options,
  where: string,
  read: (options: Options) => AsyncIterable<Item[]>,
): AsyncGenerator<Item, void> {
  checkReadOptions(options, where);
  for await (const chunks of read(options)) {
    for (const chunk of chunks) {
      if (options.signal?.aborted) return;
      yield chunk;
    }
  }
}
