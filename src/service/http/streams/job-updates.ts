// Streams a job's updates over server-sent events or a WebSocket.
import { shardOfId } from "../../../core/job/id.ts";
import {
  CLOSE_CODES,
  isFinished,
  type JobUpdate,
  readUpdate,
} from "../../../engine/watch/update.ts";
import { toPublicError } from "../problems.ts";
import type { StreamCall } from "../route.ts";
import { sendEvents } from "./events.ts";
import { LONGEST_STREAM } from "./limits.ts";
import { acceptSocket, requireHandshake } from "./socket.ts";

export async function streamEvents(call: StreamCall): Promise<Response> {
  const { c, runtime } = call;
  const until = runtime.clock.now() + LONGEST_STREAM;
  const leaving = new AbortController();
  const updates = runtime.feeds.watch(call.params.id, { until, signal: leaving.signal });
  // Read before the headers go, so that a missing job is a 404.
  const first = (await updates.next()).value as JobUpdate;
  const hasSeenTheEnd = isFinished(first) && c.req.header("Last-Event-ID") === first.state;
  if (hasSeenTheEnd || c.req.method === "HEAD") {
    await updates.return();
    return c.body(null, 204);
  }
  return sendEvents(call, until, async function* (signal) {
    signal.addEventListener("abort", () => leaving.abort());
    try {
      yield [{ id: first.state, data: first }];
      for await (const update of updates) yield [{ id: update.state, data: update }];
    } finally {
      await updates.return();
    }
  });
}

export async function openSocket(call: StreamCall): Promise<Response> {
  const { client, feeds, notifier, log } = call.runtime;
  const { id } = call.params;
  await readUpdate(client, id);
  requireHandshake(call);
  if (notifier.relay) return notifier.relay.upgrade(client.storedName(shardOfId(id)), id);
  return acceptSocket(call, {
    async onOpen(socket, signal) {
      try {
        for await (const update of feeds.watch(id, { until: Infinity, signal })) {
          socket.send(JSON.stringify(update));
        }
        socket.close(CLOSE_CODES.finished);
      } catch (error) {
        if (signal.aborted) return;
        const { code } = toPublicError(error, log, call.requestId);
        socket.close(code === "job_not_found" ? CLOSE_CODES.deleted : CLOSE_CODES.interrupted);
      }
    },
  });
}
