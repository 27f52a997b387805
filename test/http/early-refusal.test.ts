import { once } from "node:events";
import { request } from "node:http";
import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { onEachHost } from "../support/service.ts";

onEachHost((service) => {
  test.each([
    ["too long by its header", { "Content-Length": 2 ** 30 }, "{", 413],
    ["too long in chunks", {}, " ".repeat(4 * 2 ** 20 + 1), 413],
    ["too deep", { "Content-Length": 2 ** 21 }, "[".repeat(2 ** 17), 400],
    ["too deep in chunks", {}, "[".repeat(2 ** 17), 400],
  ])("a body that is %s is refused before it has ended", async (_, headers, start, status) => {
    const sending = request(`${service.url}/jobs`, {
      method: "POST",
      headers: { Authorization: "Bearer owner", ...headers },
    });
    sending.on("error", () => {}).write(start);
    const [response] = await once(sending, "response");
    expect((await json(response)).status).toBe(status);
    sending.destroy();
  });
});
