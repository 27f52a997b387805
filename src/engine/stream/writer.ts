// Turns what one attempt adds to a stream into pieces.
import { newToken } from "../../core/job/id.ts";
import { formatBytes, utf8Length } from "../../core/support/bytes.ts";
import { bundle } from "../../core/values/bundle.ts";
import { type Append, PIECE_SIZE, type StreamSummary } from "../../store/streams.ts";
import type { PieceHead, Span } from "./pieces.ts";

/** One try of one part. */
export interface Origin extends Pick<Span, "part" | "step" | "attempt"> {
  /** If the stream has this mark, an earlier attempt emitted all that this would. */
  doneMark?: string;
}

type Item = { origin: Origin; text: string; bytes: number } | { mark: string } | { cut: string };

interface Draft {
  piece: Omit<Append, "id" | "lease">;
  items: number;
  origins: Set<Origin>;
  marks: Set<string>;
  cut: string | undefined;
}

const CUT_MARK = "cut";

/**
 * It starts out taking the stream to be empty. If that is wrong, the store refuses its first piece and
 * says what the stream holds, so a first attempt reads nothing.
 */
export class StreamWriter {
  readonly stream: string;
  pendingBytes = 0;
  /** How many of its items are stored or dropped. */
  finished = 0;
  readonly #maxBytes: number;
  readonly #onCut: (why: string) => void;
  readonly #pending: Item[] = [];
  readonly #begun = new WeakSet<Origin>();
  #stored = { end: 0, bytes: 0, marks: new Set<string>() };
  #draft: Draft | undefined;
  #isClosed = false;

  constructor(stream: string, maxBytes: number, onCut: (why: string) => void) {
    this.stream = stream;
    this.#maxBytes = maxBytes;
    this.#onCut = onCut;
  }

  /** How many items it has been given. */
  get given(): number {
    return this.finished + this.#pending.length;
  }

  add(origin: Origin, text: string): void {
    const bytes = utf8Length(text) + 1;
    if (this.pendingBytes + bytes > this.#maxBytes) this.cut(this.#tooLong);
    if (this.#isClosed) return;
    this.#pending.push({ origin, text, bytes });
    this.pendingBytes += bytes;
  }

  mark(mark: string): void {
    if (!this.#isClosed) this.#pending.push({ mark });
  }

  /** Ends the stream for good, in a way that readers see. */
  cut(why: string): void {
    if (!this.#isClosed) this.#pending.push({ cut: why });
    this.#isClosed = true;
  }

  /** Drops what is not stored, and all that is added later. */
  close(): void {
    this.#isClosed = true;
    this.#forget(Infinity);
  }

  get #tooLong(): string {
    return `It passed the limit of ${formatBytes(this.#maxBytes)}.`;
  }

  /** The next piece to store. `undefined` if the stream already has all that was pending. */
  draft(): Draft["piece"] | undefined {
    const stored = this.#stored;
    if (stored.marks.has(CUT_MARK)) this.close();
    const [marks, origins] = [new Set<string>(), new Set<Origin>()];
    const has = (mark = ""): boolean => stored.marks.has(mark) || marks.has(mark);
    const spans: Span[] = [];
    const texts: string[] = [];
    let [items, size] = [0, 0];
    let latest: Origin | undefined;
    let cut: string | undefined;
    for (const item of this.#pending) {
      if (size >= PIECE_SIZE || cut) break;
      items++;
      if ("cut" in item) cut = item.cut;
      else if ("mark" in item) {
        if (!has(item.mark)) marks.add(item.mark);
        size += item.mark.length;
      } else if (has(item.origin.doneMark)) continue;
      else if (stored.bytes + size + item.bytes > this.#maxBytes) cut = this.#tooLong;
      else {
        const { origin } = item;
        if (origin !== latest) {
          const { part, step, attempt } = origin;
          const isFirst = !this.#begun.has(origin) && !origins.has(origin);
          const span: Span = { part, step, attempt, count: 0 };
          if (!has(part)) marks.add(part);
          else if (isFirst) span.startsOver = true;
          spans.push(span);
          origins.add(origin);
          size += utf8Length(JSON.stringify(span));
          latest = origin;
        }
        (spans.at(-1) as Span).count++;
        texts.push(item.text);
        size += item.bytes;
      }
    }
    if (cut) marks.add(CUT_MARK);
    if (texts.length + marks.size === 0) return void this.#forget(items);
    const piece = {
      stream: this.stream,
      after: stored.end,
      // A cut has an offset of its own, so that a reader who resumes after the last chunk still meets it.
      last: stored.end + Math.max(1, texts.length + (cut ? 1 : 0)),
      token: newToken(),
      marks: marks.size > 0 ? [...marks].join("\n") : null,
      body: bundle({ spans, cut } satisfies PieceHead, texts),
    };
    this.#draft = { piece, items, origins, marks, cut };
    return piece;
  }

  noteStored(): void {
    const { piece, items, origins, marks, cut } = this.#draft as Draft;
    this.#stored.end = piece.last;
    this.#stored.bytes += utf8Length(piece.body);
    for (const mark of marks) this.#stored.marks.add(mark);
    for (const origin of origins) this.#begun.add(origin);
    this.#forget(items);
    if (!cut) return;
    this.close();
    this.#onCut(cut);
  }

  /** The draft did not follow on from the stream's end. */
  noteSummary({ end, bytes, marks }: StreamSummary): void {
    this.#stored = { end, bytes, marks: new Set(marks.flatMap((each) => each.split("\n"))) };
  }

  #forget(items: number): void {
    for (const item of this.#pending.splice(0, items)) {
      this.finished++;
      if ("bytes" in item) this.pendingBytes -= item.bytes;
    }
  }
}
