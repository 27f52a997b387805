import type { Relay } from "../src/engine/watch/channels.ts";
import type { ConsumerBindings } from "./consumer-bindings.ts";
import { handshakeFor, hangUp } from "./listeners.ts";

/**
 * Carries a shard's notices through its consumer object. A waiting request holds a WebSocket to it
 * and not a call, so that the object can hibernate meanwhile.
 */
export function relayThrough(consumers: () => ConsumerBindings): Relay {
  const reach: ConsumerBindings["peer"] = async (...call) => consumers().peer(...call);
  const connect = (shard: string, channel: string, isDirect: boolean): Promise<Response> =>
    reach(shard, (peer, depth) => peer.fetch(handshakeFor(shard, channel, { isDirect, depth })));
  return {
    notify: (notice) => reach(notice.shard, (peer, depth) => peer.tell(notice, depth)),
    async upgrade(shard, id) {
      // Made anew, since middleware cannot change the headers of a fetched response.
      const { webSocket } = await connect(shard, id, true);
      return new Response(null, { status: 101, webSocket });
    },
    async subscribe(shard, channel, onMessage, onLost) {
      const { webSocket: socket, status } = await connect(shard, channel, false);
      if (!socket) throw new Error(`The consumer answered ${status}.`);
      socket.addEventListener("message", ({ data }) => onMessage(data as string));
      for (const event of ["close", "error"] as const) socket.addEventListener(event, onLost);
      socket.accept();
      return () => hangUp(socket);
    },
  };
}
