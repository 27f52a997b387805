// Sends server-sent events, no faster than the caller reads them.
import { streamSSE } from "hono/streaming";
import { HEARTBEAT } from "../../heartbeat.ts";
import { toPublicError } from "../problems.ts";
import type { StreamCall } from "../route.ts";
import { onHeartbeat } from "./heartbeat.ts";

export interface ServerEvent {
  event?: string;
  id?: string | number;
  /** Sent as JSON, which keeps it to one line whatever text it holds. */
  data?: unknown;
  /** Milliseconds before an EventSource connects again. */
  retry?: number;
}

/**
 * Answers with the events of `read`, whose signal aborts when the caller leaves. `read` is to end by
 * `until`, and a caller that has stopped reading is dropped soon after.
 */
export function sendEvents(
  { c, runtime: { clock, log }, requestId }: StreamCall,
  until: number,
  read: (signal: AbortSignal) => AsyncIterable<ServerEvent[]>,
): Response {
  c.header("X-Accel-Buffering", "no");
  return streamSSE(c, async (stream) => {
    const leaving = new AbortController();
    stream.onAbort(() => leaving.abort());
    if (c.req.raw.signal.aborted) stream.abort();
    let writes = 0;
    const write = async (text: string): Promise<void> => {
      writes++;
      await stream.write(text);
      writes--;
    };
    const stopBeating = onHeartbeat(clock, () => {
      if (writes === 0) void write(":\n\n");
      else if (clock.now() >= until + HEARTBEAT) stream.abort();
    });
    try {
      for await (const events of read(leaving.signal)) {
        await write(events.map(format).join(""));
        if (leaving.signal.aborted) break;
      }
    } catch (error) {
      if (leaving.signal.aborted) return;
      const { code, message: detail } = toPublicError(error, log, requestId);
      await write(format({ event: "problem", data: { code, detail } }));
    } finally {
      stopBeating();
    }
  });
}

function format({ event, data, id, retry }: ServerEvent): string {
  const fields = Object.entries({ event, data: JSON.stringify(data), id, retry });
  const given = fields.filter(([, value]) => value !== undefined);
  return `${given.map(([name, value]) => `${name}: ${value}\n`).join("")}\n`;
}
