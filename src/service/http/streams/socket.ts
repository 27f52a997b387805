// Accepts a WebSocket on whichever host the service runs, and sends no faster than the caller reads.
import type { WSContext } from "hono/ws";
import { MillraceError } from "../../../core/errors.ts";
import type { Clock } from "../../../core/support/clock.ts";
import { Waiter } from "../../../engine/watch/waiter.ts";
import { invalidRequest } from "../problems.ts";
import type { StreamCall } from "../route.ts";

export type Socket = Pick<WSContext, "send" | "close" | "raw">;

export interface SocketEvents {
  /** `signal` aborts when the socket closes. */
  onOpen(socket: Socket, signal: AbortSignal): Promise<void>;
  onMessage?(socket: Socket, data: unknown): void;
}

/** What `ws`, Deno and Bun have between them. A socket on Workers has none of it. */
interface RawSocket {
  bufferedAmount?: number;
  getBufferedAmount?(): number;
  ping?(): void;
}

interface WorkersSocket extends Omit<Socket, "raw"> {
  readyState: number;
  accept(): void;
  addEventListener(type: string, listener: (event: { data?: unknown }) => void): void;
}

const CLOSED = 3;
const MOST_UNSENT = 256 * 1024;
const UNSENT_POLL = 50;

export function requireHandshake({ c }: StreamCall): void {
  const { upgrade, connection = "upgrade" } = c.req.header();
  if (upgrade?.toLowerCase() !== "websocket" || !/upgrade/i.test(connection)) {
    throw invalidRequest("This route takes a WebSocket handshake. For plain HTTP, use /events.");
  }
}

export async function acceptSocket(call: StreamCall, events: SocketEvents): Promise<Response> {
  const { c, upgradeWebSocket } = call;
  if ("WebSocketPair" in globalThis) return acceptOnWorkers(events);
  if (!upgradeWebSocket) {
    const message =
      "This service has no WebSockets. Use /events, or give createApi() upgradeWebSocket.";
    throw new MillraceError("not_configured", message);
  }
  const leaving = new AbortController();
  // As middleware, which is the only form that an older Hono's helper has.
  const upgrading = upgradeWebSocket(() => ({
    onOpen: (_, socket) => void events.onOpen(socket, leaving.signal),
    onMessage: ({ data }, socket) => events.onMessage?.(socket, data),
    onClose: () => leaving.abort(),
  }));
  const response = await upgrading(c, async () => {});
  if (response) return response;
  throw new Error("upgradeWebSocket did not take the handshake.");
}

// Hono's helper for Workers never calls `onOpen`.
function acceptOnWorkers(events: SocketEvents): Response {
  const { WebSocketPair } = globalThis as unknown as {
    WebSocketPair: new () => [unknown, WorkersSocket];
  };
  const { 0: theirs, 1: ours } = new WebSocketPair();
  const leaving = new AbortController();
  const socket: Socket = {
    send: (text) => ours.send(text),
    close(code, reason) {
      if (leaving.signal.aborted) return;
      leaving.abort();
      if (ours.readyState !== CLOSED) ours.close(code, reason);
    },
  };
  ours.addEventListener("message", ({ data }) => events.onMessage?.(socket, data));
  // Under an older compatibility date, the runtime leaves it to us to answer the caller's close.
  ours.addEventListener("close", () => socket.close(1000));
  ours.addEventListener("error", () => leaving.abort());
  ours.accept();
  void events.onOpen(socket, leaving.signal);
  return new Response(null, { status: 101, webSocket: theirs } as ResponseInit);
}

export function ping({ raw }: Socket): void {
  (raw as RawSocket | undefined)?.ping?.();
}

/** The bytes that the host holds for the caller, or `undefined` if it does not say. */
export function unsentBytes({ raw }: Socket): number | undefined {
  const socket = raw as RawSocket | undefined;
  return socket?.getBufferedAmount?.() ?? socket?.bufferedAmount;
}

/** Resolves once the caller has taken most of what was sent, or has left, or at `until`. */
export async function caughtUp(
  socket: Socket,
  clock: Clock,
  { until, signal }: { until: number; signal: AbortSignal },
): Promise<void> {
  const waiter = new Waiter(clock, signal);
  while ((unsentBytes(socket) ?? 0) > MOST_UNSENT && !signal.aborted && clock.now() < until) {
    await waiter.until(clock.now() + UNSENT_POLL);
  }
  waiter.dispose();
}
