// Pushes job updates and notices of work to the WebSockets of a consumer object.
import { isMillraceError, messageOf } from "../src/core/errors.ts";
import { isJobId, shardOfId } from "../src/core/job/id.ts";
import { digestOf } from "../src/core/support/digest.ts";
import { MINUTE } from "../src/core/support/duration.ts";
import type { Logger } from "../src/core/support/log.ts";
import { rotateRandomly } from "../src/core/support/slices.ts";
import { isStreamChannel, listenersFor, type Notice, WORK } from "../src/engine/watch/channels.ts";
import { CLOSE_CODES, isFinished, readUpdate } from "../src/engine/watch/update.ts";
import type { Runtime } from "../src/mill.ts";

interface ListenersHost {
  openRuntime(): Runtime;
  alarmIn(shard: string, delay: number): Promise<void>;
  log: Logger;
}

/** Tags a socket that goes straight to a caller, and so has no poll behind it. */
const DIRECT = "direct";
const RECHECK = MINUTE;
// Each recheck is a subrequest of the alarm.
const MOST_RECHECKED = 500;
const READS_AT_ONCE = 6;

export function handshakeFor(
  shard: string,
  channel: string,
  { isDirect, depth }: { isDirect: boolean; depth: number | undefined },
): Request {
  const query = new URLSearchParams({ channel, ...(isDirect && { [DIRECT]: shard }) });
  if (depth !== undefined) query.set("depth", String(depth));
  return new Request(`https://consumer/?${query}`, { headers: { Upgrade: "websocket" } });
}

export function depthOfHandshake(request: Request): number | undefined {
  return Number(new URL(request.url).searchParams.get("depth")) || undefined;
}

export function hangUp(socket: WebSocket, code: number = CLOSE_CODES.finished): void {
  ifOpen(() => socket.close(code));
}

function ifOpen(use: () => void): void {
  try {
    use();
  } catch {
    // The other end has gone, and needs nothing more.
  }
}

/** The sockets of one consumer object. They hold all of its state, so that it can hibernate. */
export class Listeners {
  readonly #state: DurableObjectState;
  readonly #host: ListenersHost;
  readonly #stale = new Set<string>();
  #isRefreshing = false;
  #recheckAt = 0;

  constructor(state: DurableObjectState, host: ListenersHost) {
    this.#state = state;
    this.#host = host;
  }

  async accept(request: Request): Promise<Response> {
    const query = new URL(request.url).searchParams;
    const channel = query.get("channel");
    if (!channel)
      return new Response("This object takes only Millrace's own calls.", { status: 400 });
    const { 0: theirs, 1: ours } = new WebSocketPair();
    this.#state.acceptWebSocket(ours, query.has(DIRECT) ? [channel, DIRECT] : [channel]);
    // Work may have come, or the job changed, since the listener last looked.
    if (channel === WORK) ours.send(WORK);
    else if (isStreamChannel(channel)) ours.send("");
    else if (isJobId(channel)) this.#refresh(channel);
    if (query.has(DIRECT)) await this.#host.alarmIn(query.get(DIRECT) as string, RECHECK);
    return new Response(null, { status: 101, webSocket: theirs });
  }

  tell(notice: Notice): void {
    if (this.#state.getWebSockets().length === 0) return;
    const find = (channel: string): WebSocket[] => this.#open(channel);
    for (const { channel, listeners, message } of listenersFor(notice, find)) {
      if (message === undefined) this.#refresh(channel);
      else for (const socket of listeners) ifOpen(() => socket.send(message));
    }
  }

  /** Finds the changes that nobody told of, such as those of a consumer outside Workers. */
  async recheck(): Promise<void> {
    const ids = [
      ...new Set(this.#open(DIRECT).map((socket) => this.#state.getTags(socket)[0] as string)),
    ];
    if (!ids[0]) return;
    if (Date.now() >= this.#recheckAt) {
      this.#recheckAt = Date.now() + RECHECK;
      for (const id of rotateRandomly(ids).slice(0, MOST_RECHECKED)) this.#refresh(id);
    }
    await this.#host.alarmIn(shardOfId(ids[0]), this.#recheckAt - Date.now());
  }

  #open(tag: string): WebSocket[] {
    return this.#state.getWebSockets(tag).filter(({ readyState }) => readyState === WebSocket.OPEN);
  }

  #refresh(id: string): void {
    this.#stale.add(id);
    if (this.#isRefreshing) return;
    this.#isRefreshing = true;
    this.#refreshAll().catch((error: unknown) => this.#host.log.error(messageOf(error)));
  }

  /** One read of a job serves all its listeners, and none overtakes another. */
  async #refreshAll(): Promise<void> {
    let runtime: Runtime | undefined;
    try {
      const opened = this.#host.openRuntime();
      runtime = opened;
      while (this.#stale.size > 0) {
        const ids = [...this.#stale].slice(0, READS_AT_ONCE);
        for (const id of ids) this.#stale.delete(id);
        await Promise.all(ids.map((id) => this.#push(opened, id)));
      }
    } finally {
      this.#isRefreshing = false;
      await runtime?.close();
    }
  }

  async #push(runtime: Runtime, id: string): Promise<void> {
    // List the sockets before the read. One that joins later may know a newer state, and gets its
    // own read.
    const sockets = this.#open(id);
    if (sockets.length === 0) return;
    try {
      const update = await readUpdate(runtime.client, id);
      const text = JSON.stringify(update);
      const digest = await digestOf(text);
      for (const socket of sockets) {
        ifOpen(() => {
          if (socket.deserializeAttachment() !== digest) socket.send(text);
          socket.serializeAttachment(digest);
        });
        if (isFinished(update)) hangUp(socket);
      }
    } catch (error) {
      const code = isMillraceError(error, "job_not_found") ? "deleted" : "interrupted";
      for (const socket of sockets) hangUp(socket, CLOSE_CODES[code]);
    }
  }
}
