// What the routes that stream have in common.
import type * as z from "zod";
import type { RouteMessage, RouteReply } from "../route.ts";
import { streamProblem } from "../schemas/streams.ts";

export function streamOrPage(chunk: z.ZodType, page: z.ZodType): RouteReply[] {
  return [
    { status: 200, description: "The stream.", schema: chunk, type: "text/event-stream" },
    { status: 200, description: "As JSON, a page.", schema: page },
  ];
}

export function chunkMessage(schema: z.ZodType): RouteMessage {
  return { name: "message", description: "The next chunk.", schema, id: "Its offset." };
}

export const problemEvent: RouteMessage = {
  name: "problem",
  description: "A fault, after which the stream closes. Connect again to go on, or to be refused.",
  schema: streamProblem,
};
