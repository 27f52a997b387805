// The text of a stream's pieces. Stored streams depend on these shapes: only ever add to them.
import type { OutputChunk } from "../../core/job/stream-types.ts";
import { unbundle } from "../../core/values/bundle.ts";
import type { Piece } from "../../store/streams.ts";

/** Says where the next `count` values came from. */
export interface Span extends Pick<OutputChunk, "part" | "step" | "attempt" | "startsOver"> {
  count: number;
}

/** A piece is this and then a value on each line. One with no values still takes up an offset. */
export interface PieceHead {
  /** A channel's pieces have none. */
  spans?: Span[];
  /** Why the stream takes no more. */
  cut?: string;
}

export function decodePiece({ after, body }: Piece): { chunks: OutputChunk[]; cut?: string } {
  const { head, values } = unbundle<PieceHead>(body);
  const chunks = values.map((text, index) => ({
    value: JSON.parse(text as string),
    offset: after + index + 1,
  })) as OutputChunk[];
  let index = 0;
  for (const { count, startsOver, ...origin } of head.spans ?? []) {
    for (const chunk of chunks.slice(index, index + count)) Object.assign(chunk, origin);
    if (startsOver) Object.assign(chunks[index] as OutputChunk, { startsOver });
    index += count;
  }
  return { chunks, cut: head.cut };
}
