import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";

export interface DelayProxy extends Disposable {
  url: string;
}

/** Holds every reply from a loopback server back by `delay` milliseconds. Requests may overlap. */
export async function startDelayProxy(target: string, delay: number): Promise<DelayProxy> {
  const port = Number(new URL(target).port);
  const server = createServer({ noDelay: true }, (client) => {
    const database = connect({ host: "127.0.0.1", port, noDelay: true });
    const hangUp = (socket: Socket) => () => setTimeout(() => socket.destroy(), delay);
    client.on("error", () => {}).on("close", hangUp(database));
    database.on("error", () => {}).on("close", hangUp(client));
    client.pipe(database);
    database.on("data", (chunk) => setTimeout(() => client.write(chunk), delay));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const own = String((server.address() as AddressInfo).port);
  return {
    url: Object.assign(new URL(target), { port: own }).href,
    [Symbol.dispose]: () => void server.close(),
  };
}
