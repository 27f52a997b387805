import { once } from "node:events";
import { createServer } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";

/** What lies between a driver and its database. It counts requests, and can spoil them. */
export class Wire {
  constructor() {
    this.reset();
  }

  reset() {
    this.requests = 0;
    /** In the bodies of HTTP requests, and of their replies. */
    this.bytesSent = 0;
    this.bytesReceived = 0;
    /** Requests are cut off before they reach the database. */
    this.isDown = false;
    /** Milliseconds that each reply is held back. */
    this.delay = 0;
    /** By request number: "drop" or "hang" once it has run, or `{ status, body }` in its place. */
    this.faults = new Map();
    /** Connections on which a reply is being withheld, until the client hangs up. */
    this.hung = new Set();
  }

  spoil(fault, { after = 0 } = {}) {
    this.faults.set(this.requests + after, fault);
  }

  /** Counts a request, and returns what is to become of it. */
  arrived() {
    const fault = this.faults.get(this.requests++);
    return this.isDown ? "down" : fault;
  }

  /** Whether a reply may now go out on `socket`. */
  async allowsReply(fault, socket) {
    if (this.delay > 0) await sleep(this.delay);
    if (fault === "drop") socket.destroy();
    if (fault === "hang") {
      const { hung } = this;
      hung.add(socket);
      socket.on("close", () => hung.delete(socket));
    }
    return fault === undefined;
  }
}

/** Serves `answer(request, bodyText)`, which gives `{ status, body }`, on loopback behind a wire. */
export async function serveHttp(answer) {
  const wire = new Wire();
  const server = createServer(async (request, response) => {
    const send = ({ status, body }) => {
      const isText = typeof body === "string";
      response.writeHead(status, { "Content-Type": isText ? "text/plain" : "application/json" });
      const reply = isText ? body : JSON.stringify(body);
      wire.bytesReceived += Buffer.byteLength(reply ?? "");
      response.end(reply);
    };
    const text = Buffer.concat(await request.toArray().catch(() => [])).toString();
    if (!request.complete) return;
    wire.bytesSent += Buffer.byteLength(text);
    const fault = wire.arrived();
    if (fault === "down") return request.socket.destroy();
    if (fault?.status) return send(fault);
    const reply = await answer(request, text);
    if (await wire.allowsReply(fault, request.socket)) send(reply);
  });
  server.keepAliveTimeout = 0;
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    wire,
    port: server.address().port,
    close() {
      server.closeAllConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  };
}
