import { once } from "node:events";
import { connect, createServer } from "node:net";
import { Wire } from "./wire.ts";

const [SYNC, SIMPLE_QUERY, PARSE, READY, NOTIFICATION, KEY] = Buffer.from("SQPZAK");

/** Calls back with each whole message of the Postgres protocol. A client's first has no type byte. */
function onMessages(socket, { isClient }, callback) {
  let typeLength = isClient ? 0 : 1;
  let length: number | undefined;
  let [chunks, size] = [[], 0];
  socket.on("data", (chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    // Joining the chunks each time would take seconds for a large message.
    if (size < (length ?? 0)) return;
    let pending = Buffer.concat(chunks);
    while (pending.length >= typeLength + 4) {
      length = typeLength + pending.readUInt32BE(typeLength);
      if (pending.length < length) break;
      callback(pending.subarray(0, length), typeLength ? pending[0] : undefined);
      [pending, typeLength, length] = [pending.subarray(length), 1, undefined];
    }
    [chunks, size] = [[pending], pending.length];
  });
}

/** A wire in front of Postgres. A request is all that a client sends before it waits for an answer. */
export async function startPostgresProxy(postgresUrl) {
  const target = new URL(postgresUrl);
  const wire = new Wire();
  const sockets = new Set();
  const proxy = {
    wire,
    /** As a pooler in transaction mode does. */
    dropsNotifications: false,
    /** As any pooler does. */
    hidesProcessIds: false,
    /** The name of each statement that was parsed, which is empty unless it stays prepared. */
    parsed: [] as string[],
    cutConnections() {
      for (const socket of sockets) socket.destroy();
    },
  };
  const server = createServer({ noDelay: true }, (client) => {
    const database = connect({ host: target.hostname, port: target.port || 5432, noDelay: true });
    for (const [socket, other] of [
      [client, database],
      [database, client],
    ]) {
      sockets.add(socket);
      socket.on("error", () => {}).on("close", () => sockets.delete(socket) && other.destroy());
    }
    let request = [];
    let reply: { fault: unknown; messages: Buffer[] } | undefined;
    onMessages(client, { isClient: true }, (message, type) => {
      const isPartOfRequest = type !== undefined && !"pX".includes(String.fromCharCode(type));
      if (!isPartOfRequest) return database.write(message);
      request.push(message);
      if (type === PARSE) proxy.parsed.push(message.toString("utf8", 5, message.indexOf(0, 5)));
      if (type !== SYNC && type !== SIMPLE_QUERY) return;
      reply = { fault: wire.arrived(), messages: [] };
      if (reply.fault === "down") client.destroy();
      else database.write(Buffer.concat(request));
      request = [];
    });
    onMessages(database, { isClient: false }, async (message, type) => {
      if (type === NOTIFICATION && proxy.dropsNotifications) return;
      if (type === KEY && proxy.hidesProcessIds) message.writeInt32BE(-1, 5);
      if (!reply) return client.write(message);
      reply.messages.push(message);
      if (type !== READY) return;
      const { fault, messages } = reply;
      reply = undefined;
      if (await wire.allowsReply(fault, client)) client.write(Buffer.concat(messages));
    });
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const host = `127.0.0.1:${server.address().port}`;
  return Object.assign(proxy, {
    url: Object.assign(new URL(postgresUrl), { host, search: "" }).href,
    close() {
      proxy.cutConnections();
      return new Promise((resolve) => server.close(resolve));
    },
  });
}
