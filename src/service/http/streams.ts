// Streams a job's updates over server-sent events or a WebSocket.
import { streamSSE } from "hono/streaming";
import type { WSContext } from "hono/ws";
import { MillraceError } from "../../core/errors.ts";
import { shardOfId } from "../../core/job/id.ts";
import { MINUTE, SECOND } from "../../core/support/duration.ts";
import { CLOSE_CODES, isFinished, type JobUpdate, readUpdate } from "../../engine/watch/update.ts";
import { invalidRequest, toPublicError } from "./problems.ts";
import type { RouteCall } from "./route.ts";

// Capped because a stream is authorised only at its start, and on Workers its reads count against
// the subrequest limit.
const LONGEST_STREAM = 15 * MINUTE;
// Proxies drop a connection that stays silent.
const HEARTBEAT = 15 * SECOND;

export async function streamEvents(call: RouteCall<undefined, undefined>): Promise<Response> {
  const { c, runtime, requestId } = call;
  const { clock, feeds, log } = runtime;
  const leaving = new AbortController();
  const updates = feeds.watch(call.params.id, {
    until: clock.now() + LONGEST_STREAM,
    signal: leaving.signal,
  });
  // Read before the headers go, so that a missing job is a 404.
  const first = (await updates.next()).value as JobUpdate;
  const hasSeenTheEnd = isFinished(first) && c.req.header("Last-Event-ID") === first.state;
  if (hasSeenTheEnd || c.req.method === "HEAD") {
    await updates.return();
    return c.body(null, 204);
  }
  c.header("X-Accel-Buffering", "no");
  return streamSSE(c, async (stream) => {
    stream.onAbort(() => leaving.abort());
    if (c.req.raw.signal.aborted) stream.abort();
    const send = (update: JobUpdate): Promise<void> =>
      stream.writeSSE({ id: update.state, data: JSON.stringify(update) });
    let stopBeating = (): void => {};
    const beat = (): void => {
      stopBeating = clock.setTimer(HEARTBEAT, () => {
        void stream.write(":\n\n");
        beat();
      });
    };
    beat();
    try {
      await send(first);
      for await (const update of updates) await send(update);
    } catch (error) {
      const { code, message: detail } = toPublicError(error, log, requestId);
      await stream.writeSSE({ event: "problem", data: JSON.stringify({ code, detail }) });
    } finally {
      stopBeating();
    }
  });
}

export async function openSocket(call: RouteCall<undefined, undefined>): Promise<Response> {
  const { c, runtime, upgradeWebSocket } = call;
  const { id } = call.params;
  await readUpdate(runtime.client, id);
  const { upgrade, connection = "upgrade" } = c.req.header();
  if (upgrade?.toLowerCase() !== "websocket" || !/upgrade/i.test(connection)) {
    throw invalidRequest("This route takes a WebSocket handshake. For plain HTTP, use /events.");
  }
  if (runtime.notifier.relay)
    return runtime.notifier.relay.upgrade(runtime.client.storedName(shardOfId(id)), id);
  if (!upgradeWebSocket) {
    const message =
      "This service has no WebSockets. Use /events, or give createApi() upgradeWebSocket.";
    throw new MillraceError("not_configured", message);
  }
  const leaving = new AbortController();
  const follow = async (socket: WSContext): Promise<void> => {
    try {
      for await (const update of runtime.feeds.watch(id, {
        until: Infinity,
        signal: leaving.signal,
      })) {
        socket.send(JSON.stringify(update));
      }
      socket.close(CLOSE_CODES.finished);
    } catch (error) {
      if (leaving.signal.aborted) return;
      const { code } = toPublicError(error, runtime.log, call.requestId);
      socket.close(code === "job_not_found" ? CLOSE_CODES.deleted : CLOSE_CODES.interrupted);
    }
  };
  // As middleware, which is the only form that an older Hono's helper has.
  const upgrading = upgradeWebSocket(() => ({
    onOpen: (_, socket) => void follow(socket),
    onClose: () => leaving.abort(),
  }));
  const response = await upgrading(c, async () => {});
  if (response) return response;
  throw new Error("upgradeWebSocket did not take the handshake.");
}
