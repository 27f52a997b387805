// Sends a channel's chunks over a WebSocket.
import type { Chunk } from "../../../core/job/stream-types.ts";
import { CLOSE_CODES } from "../../../engine/watch/update.ts";
import { toPublicError } from "../problems.ts";
import type { RouteCall } from "../route.ts";
import { type ChunkQuery, type ChunkSource, readPage, startOf } from "./chunks.ts";
import { onHeartbeat } from "./heartbeat.ts";
import { deadlineOf, TOKEN_EXPIRED } from "./limits.ts";
import { acceptSocket, caughtUp, ping, requireHandshake, unsentBytes } from "./socket.ts";

type Closing = [code: number, reason: string];

const CLOSINGS = {
  sentMessage: [4400, "This socket only listens. Publish with POST /channels/{channel}."],
  expired: [4401, TOKEN_EXPIRED],
  atLimit: [4408, "The connection has reached its limit. Connect again with after."],
} satisfies Record<string, Closing>;
// Workers does not say how much is unsent, so all that was sent may still be in memory.
const MOST_UNCONFIRMED = 8 * 1024 * 1024;

export async function openChannelSocket(
  call: RouteCall<ChunkQuery, unknown>,
  source: ChunkSource,
): Promise<Response> {
  const { clock, log } = call.runtime;
  requireHandshake(call);
  const { until, expiry } = deadlineOf(call);
  // Read before the handshake, so that "latest" is no later than the moment that the socket opens.
  const first = await readPage(call, source, await startOf(source, call.query.after));
  async function* batches(signal: AbortSignal): AsyncGenerator<Chunk[]> {
    yield first.chunks.splice(0);
    yield* source.read({ after: first.after, follow: true, until, signal });
  }

  return acceptSocket(call, {
    onMessage(socket, data) {
      if (data !== "ping") socket.close(...CLOSINGS.sentMessage);
    },
    async onOpen(socket, signal) {
      const stopBeating = onHeartbeat(clock, () => ping(socket));
      let unconfirmed = 0;
      try {
        for await (const chunks of batches(signal)) {
          if (signal.aborted || clock.now() >= until) break;
          const texts = chunks.map((chunk) => JSON.stringify(chunk));
          for (const text of texts) socket.send(text);
          if (unsentBytes(socket) === undefined) {
            unconfirmed += texts.reduce((sum, text) => sum + text.length, 0);
          }
          if (unconfirmed > MOST_UNCONFIRMED) break;
          await caughtUp(socket, clock, { until, signal });
        }
        const hasExpired = expiry && clock.now() >= until;
        socket.close(...(hasExpired ? CLOSINGS.expired : CLOSINGS.atLimit));
      } catch (error) {
        if (signal.aborted) return;
        socket.close(CLOSE_CODES.interrupted, toPublicError(error, log, call.requestId).code);
      } finally {
        stopBeating();
      }
    },
  });
}
