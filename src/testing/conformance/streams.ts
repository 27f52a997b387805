import { newToken } from "../../core/job/id.ts";
import type { Leased } from "../../store/queue.ts";
import {
  type Append,
  type AppendRefusal,
  CHANNEL_PREFIX,
  CHANNEL_SHARDS,
  LOGS_SUFFIX,
  type ReadStreamReply,
  type ReadStreamRequest,
  type StoreStreams,
  type WholePiece,
} from "../../store/streams.ts";
import { expectEqual } from "./expect.ts";
import { type Cases, KEEP, LEASE, onlyFor, type Subject } from "./subject.ts";

const CHANNELS = CHANNEL_SHARDS[0] as string;

const storeOf = (s: Subject): Required<StoreStreams> => s.store as Required<StoreStreams>;

function pieceOf(held: Leased, after: number, fields: Partial<Append> = {}): Append {
  const { id, lease } = held;
  const usual = { stream: id, last: after + 1, token: newToken(), marks: null, body: `é${after}` };
  return { id, lease, after, ...usual, ...fields };
}

function append(s: Subject, ...appends: Append[]): Promise<AppendRefusal[]> {
  return storeOf(s).append({ queue: s.queue, appends });
}

function read(
  s: Subject,
  stream: string,
  fields: Partial<ReadStreamRequest> = {},
): Promise<ReadStreamReply> {
  const where = stream.startsWith(CHANNEL_PREFIX)
    ? { queue: CHANNELS }
    : { queue: s.queue, job: stream.replace(LOGS_SUFFIX, "") };
  return storeOf(s).readStream({ stream, after: 0, limit: 99, maxBytes: 1e6, ...where, ...fields });
}

async function bodies(...call: Parameters<typeof read>): Promise<string[]> {
  return (await read(...call)).pieces.map(({ body }) => body);
}

async function publish(
  s: Subject,
  body: string,
  { count = 1, keepFor = KEEP } = {},
): Promise<number> {
  const stream = CHANNEL_PREFIX + s.queue;
  const request = { queue: CHANNELS, stream, token: body, body, count, keepFor };
  const { last, isSame } = await storeOf(s).publish(request);
  const other = await storeOf(s).publish({ ...request, body: "another" });
  expectEqual([isSame, other], [true, { last, isSame: false }], "the replies");
  return last;
}

function restore(s: Subject, pieces: WholePiece[]): Promise<void> {
  const queue = pieces[0]?.expiresAt ? CHANNELS : s.queue;
  return storeOf(s).restorePieces({ queue, pieces, waitFor: KEEP });
}

export const streams: Cases = onlyFor((store) => store.append, {
  async "an append follows on from the end, and its repeat changes nothing"(s) {
    const held = await s.running();
    const first = pieceOf(held, 0, { last: 3, marks: "a\nb" });
    expectEqual(await append(s, first), [], "the refusals");
    await append(s, pieceOf(held, 3));
    expectEqual(await append(s, first), [], "the repeat's refusals");
    const summary = { end: 4, bytes: 6, marks: ["a\nb"] };
    for (const after of [0, 3, 5]) {
      const refusals = await append(s, pieceOf(held, after));
      expectEqual(refusals, [{ stream: held.id, summary }], `the refusals after ${after}`);
    }
    const pieces = [
      { after: 0, last: 3, body: "é0" },
      { after: 3, last: 4, body: "é3" },
    ];
    expectEqual(await read(s, held.id), { pieces, end: 4, state: "running" }, "the stream");
  },

  async "a read keeps to its offset and its limits"(s) {
    const held = await s.running();
    for (const after of [0, 2, 4]) await append(s, pieceOf(held, after, { last: after + 2 }));
    expectEqual(await bodies(s, held.id, { after: 3 }), ["é2", "é4"], "those after an offset");
    expectEqual(await bodies(s, held.id, { limit: 2 }), ["é0", "é2"], "those within the limit");
    expectEqual(await bodies(s, held.id, { maxBytes: 1 }), ["é0"], "those within the bytes");
  },

  async "only the lease that a job is running under may append"(s) {
    const [stale, other] = [await s.running(), await s.running()];
    await s.extend(other, 3 * LEASE);
    await s.clock.advance(LEASE + 1);
    await s.claim();
    const refusals = await append(s, pieceOf(stale, 0), pieceOf(other, 0));
    expectEqual(refusals, [{ stream: stale.id }], "the refusals");
    await s.cancel(other.id);
    expectEqual(await append(s, pieceOf(other, 1)), [{ stream: other.id }], "those after a cancel");
    expectEqual(
      [await bodies(s, stale.id), await bodies(s, other.id)],
      [[], ["é0"]],
      "the streams",
    );
  },

  async "a job's streams go with it, however it is deleted"(s) {
    const all = [await s.running(), await s.running(), await s.running(), await s.running()];
    const names = all.flatMap(({ id }) => [id, id + LOGS_SUFFIX]);
    await append(s, ...names.map((stream, n) => pieceOf(all[n >> 1] as Leased, 0, { stream })));
    const [acked, swept, purged] = all as [Leased, Leased, Leased];
    await s.ack(acked, { keepFor: 0 });
    await s.ack(swept);
    await s.ack(purged, { state: "dead" });
    await s.store.purge({ queue: s.queue, ids: [purged.id] });
    await s.clock.advance(KEEP);
    await s.sweep();
    const ends = await Promise.all(names.map(async (stream) => (await read(s, stream)).end));
    expectEqual(ends, [0, 0, 0, 0, 0, 0, 1, 1], "the streams' ends");
    expectEqual((await read(s, swept.id)).state, null, "a deleted job's state");
  },

  async "publishes take turns, and a repeat gets the first's offset"(s) {
    const start = s.clock.now() * 1000;
    expectEqual(await publish(s, "first", { count: 2 }), start + 2, "the first offset");
    const lasts = await Promise.all([..."abcabc"].map((body) => publish(s, body)));
    expectEqual(lasts.slice(0, 3), lasts.slice(3), "the repeats' offsets");
    const { pieces } = await read(s, CHANNEL_PREFIX + s.queue, { after: start + 2 });
    const offsets = pieces.map(({ after, last }) => [after - start, last - start].join());
    expectEqual(offsets, ["2,3", "3,4", "4,5"], "the offsets");
  },

  async "a channel's pieces expire in order, and its offsets then go on from the time"(s) {
    const stream = CHANNEL_PREFIX + s.queue;
    await publish(s, "long");
    await publish(s, "short", { keepFor: 1000 });
    await s.clock.advance(KEEP - 1);
    expectEqual(await bodies(s, stream), ["long", "short"], "those kept");
    await s.clock.advance(1);
    expectEqual(await bodies(s, stream), [], "those left");
    expectEqual(await publish(s, "next"), s.clock.now() * 1000 + 1, "the next offset");
  },

  async "restored pieces wait for their job, and are passed over once it is there"(s) {
    const [there, coming, never] = [await s.add(), s.job(), s.job().id];
    const whole = (stream: string): WholePiece => {
      const { id: _, lease: __, ...piece } = pieceOf({ id: stream, lease: "" } as Leased, 0);
      return { ...piece, marks: "mark", expiresAt: null };
    };
    const pieces = [there, coming.id, never].map(whole);
    await restore(s, pieces);
    await restore(s, pieces);
    await s.enqueue([coming]);
    const after = { stream: coming.id, last: 0 };
    const request = { queue: s.queue, after, limit: 1, maxBytes: 1e6 };
    const dumped = await storeOf(s).dumpPieces(request);
    expectEqual(dumped, { items: pieces.slice(1, 2), more: true }, "the dump");
    await s.clock.advance(KEEP);
    await s.sweep();
    const ends = await Promise.all(pieces.map(async ({ stream }) => (await read(s, stream)).end));
    expectEqual(ends, [0, 1, 0], "the streams' ends");
  },

  async "a restored piece that would overlap a channel's own is left out"(s) {
    const stream = CHANNEL_PREFIX + s.queue;
    const last = await publish(s, "own", { count: 3 });
    const [expiresAt, marks] = [s.clock.now() + KEEP, null];
    const at = (after: number, count: number, body: string): WholePiece => {
      return { stream, after, last: after + count, token: body, body, marks, expiresAt };
    };
    await restore(s, [at(last - 5, 2, "before"), at(last - 2, 1, "in"), at(last - 1, 2, "across")]);
    expectEqual(await bodies(s, stream), ["before", "own"], "the channel");
  },
});
