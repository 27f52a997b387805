import { once } from "node:events";
import { connect, type Socket } from "node:net";

const END_OF_HEAD = "\r\n\r\n";

/**
 * One keep-alive connection, for JSON in ASCII. `fetch` takes more CPU for a request than the service
 * does, and would be what is measured.
 */
export class HttpCaller implements Disposable {
  readonly #socket: Socket;
  readonly #headers: string;
  #received = "";
  #waiting: { resolve(body: unknown): void; reject(error: Error): void } | undefined;

  static async open(url: string, token: string): Promise<HttpCaller> {
    const caller = new HttpCaller(new URL(url), token);
    await once(caller.#socket, "connect");
    return caller;
  }

  private constructor({ host, hostname, port }: URL, token: string) {
    this.#headers = [
      `Host: ${host}`,
      `Authorization: Bearer ${token}`,
      "Content-Type: application/json",
      "Accept: */*",
      "Accept-Encoding: identity",
    ].join("\r\n");
    this.#socket = connect({ host: hostname, port: Number(port), noDelay: true })
      .setEncoding("latin1")
      .on("data", (text: string) => this.#receive(text))
      .on("error", (error) => this.#waiting?.reject(error))
      .on("close", () => this.#waiting?.reject(new Error("The service hung up.")));
  }

  /** One at a time. Rejects unless the status is a success. */
  send<Reply>(method: "GET" | "POST", path: string, body?: object): Promise<Reply> {
    const text = JSON.stringify(body) ?? "";
    const head = `${method} ${path} HTTP/1.1\r\n${this.#headers}\r\nContent-Length: ${text.length}`;
    this.#socket.write(head + END_OF_HEAD + text);
    return new Promise((resolve, reject) => {
      this.#waiting = { resolve, reject };
    });
  }

  #receive(text: string): void {
    const all = this.#received + text;
    const headEnd = all.indexOf(END_OF_HEAD);
    const body = all.slice(headEnd + END_OF_HEAD.length);
    const length = Number(/\ncontent-length: (\d+)/i.exec(all)?.[1] ?? 0);
    const isWhole = headEnd >= 0 && body.length >= length;
    this.#received = isWhole ? "" : all;
    if (!isWhole) return;
    if (all.startsWith("HTTP/1.1 2")) this.#waiting?.resolve(body && JSON.parse(body));
    else this.#waiting?.reject(new Error(all));
  }

  [Symbol.dispose](): void {
    this.#socket.destroy();
  }
}
