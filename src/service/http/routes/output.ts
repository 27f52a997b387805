// The routes that read a job's output and its kept logs.
import * as z from "zod";
import { type Route, route } from "../route.ts";
import { update } from "../schemas/replies.ts";
import { after, jobPageOf, limit, logChunk, outputChunk } from "../schemas/streams.ts";
import { type ChunkQuery, serveChunks } from "../streams/chunks.ts";
import { chunkMessage, problemEvent, streamOrPage } from "./stream-replies.ts";

function jobStream(
  stream: "output" | "logs",
  chunk: z.ZodType,
): Omit<Route<ChunkQuery, undefined>, "id" | "summary"> {
  return {
    method: "GET",
    path: `/jobs/{id}/${stream}`,
    description:
      "Server-sent events, or one page with Accept: application/json. Last-Event-ID wins over after. An event " +
      "named end says how the job ended. Without one, as after 15 minutes or when the token expires, connect again.",
    scope: "read",
    query: z.strictObject({ after: after.optional(), limit }),
    replies: [
      ...streamOrPage(chunk, jobPageOf(chunk)),
      { status: 204, description: "The caller has seen the end, and should not connect again." },
    ],
    messages: [
      chunkMessage(chunk),
      {
        name: "end",
        description: "The job has finished, and every chunk has been sent.",
        schema: update,
        id: 'The last offset, then ":end".',
      },
      problemEvent,
    ],
    handle(call) {
      const { id } = call.params;
      const { streams } = call.runtime;
      return serveChunks(call, { jobId: id, read: (options) => streams[stream](id, options) });
    },
  };
}

export const output: Route[] = [
  route({
    id: "readOutput",
    summary: "Read what a job emits",
    takesJobToken: true,
    ...jobStream("output", outputChunk),
  }),
  // No job token: it is for browsers, and logs are for whoever runs the app.
  route({ id: "readLogs", summary: "Read a job's kept logs", ...jobStream("logs", logChunk) }),
];
