// The schemas of streams, and of the tokens that let a browser read them.
import * as z from "zod";
import { asNumber, count, duration, named, text } from "./fields.ts";
import { time, update } from "./replies.ts";

export const expiresIn = duration('Up to a day. Default "15m".').optional();
export const browserToken = z.object({ token: z.string(), expiresAt: time });

const AFTER = "The offset of the last chunk seen. Default: from the first that is kept.";

export const after = z.preprocess(asNumber, z.int().min(0)).describe(AFTER);
export const afterOrLatest = z
  .preprocess(
    asNumber,
    z.union([z.int().min(0), z.literal("latest")], 'expected an offset or "latest"'),
  )
  .describe(`${AFTER} With "latest", only what is published from now on.`);
export const limit = count("The most chunks in a page, up to 1000, the default.").optional();

const offset = z.int().describe("Rises from chunk to chunk, maybe with gaps. Send it as after.");

export const outputChunk = named(
  "OutputChunk",
  z.object({
    value: z.unknown().describe("As the job emitted it."),
    offset,
    attempt: z.int(),
    part: text(
      "The same for all that one step emits, or that the handler emits between two steps.",
    ),
    step: text("The name of the step that it came from.").optional(),
    startsOver: z.literal(true).describe("Drop the earlier chunks of the same part.").optional(),
  }),
);

export const logChunk = named(
  "LogChunk",
  outputChunk.omit({ part: true, startsOver: true }).extend({
    value: z.object({
      level: z.enum(["debug", "info", "warn", "error"]),
      message: z.string(),
      fields: z.record(z.string(), z.unknown()),
      at: time,
    }),
  }),
);

export const channelChunk = named(
  "ChannelChunk",
  z.object({
    value: z.unknown().describe("As it was published."),
    offset,
    missed: z.literal(true).describe("Chunks before this one may have expired unread.").optional(),
  }),
);

export function pageOf(chunk: z.ZodType): z.ZodObject {
  return z.object({
    chunks: z.array(chunk),
    after: z.int().describe("Send it as after, for what follows this page."),
    more: z.boolean().describe("More may be stored already, so ask again at once."),
  });
}

export function jobPageOf(chunk: z.ZodType): z.ZodObject {
  const ended = update.nullable().describe("How the job ended, once no chunk is left to read.");
  return pageOf(chunk).extend({ ended });
}

export const streamProblem = named(
  "StreamProblem",
  z.object({ code: text("Stable, so match on this."), detail: z.string() }),
);
