// On Node's server, a body that declares a small length is read in one piece, with no stream.
import { once } from "node:events";
import { request } from "node:http";
import { json } from "node:stream/consumers";
import { serve } from "@hono/node-server";
import { createApi } from "millrace/http";
import { expect, onTestFinished, test, vi } from "vitest";
import { world } from "../support/world.ts";

const OWNER = { Authorization: "Bearer owner" };
const jobOf = (size) => JSON.stringify({ name: "job", input: "é".repeat(size) });

async function served(options = {}) {
  const mill = world().mill();
  const app = createApi({ mill, auth: { token: "owner" }, ...options });
  const streams = { asked: 0 };
  const fetch = (raw, env) => {
    const inherited = Object.getPrototypeOf(raw);
    const get = () => {
      streams.asked++;
      return Reflect.get(inherited, "body", raw);
    };
    return app.fetch(Object.defineProperty(raw, "body", { get }), env);
  };
  const server = serve({ fetch, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false });
  await once(server, "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  const post = async (body, length = Buffer.byteLength(body)) => {
    const headers = { ...OWNER, "Content-Length": length };
    const url = `http://127.0.0.1:${server.address().port}/jobs`;
    const sending = request(url, { method: "POST", headers }).on("error", () => {});
    sending.write(body);
    return json((await once(sending, "response"))[0]);
  };
  return { mill, app, post, streams };
}

test("a small job makes no stream and no trip to Web Crypto's thread, and a large one is streamed", async () => {
  const { mill, post, streams } = await served();
  const digest = vi.spyOn(crypto.subtle, "digest");
  onTestFinished(() => digest.mockRestore());
  const { id } = await post(jobOf(10));
  expect((await mill.get(id)).input).toBe("é".repeat(10));
  expect([streams.asked, digest.mock.calls.length]).toEqual([0, 0]);
  await post(jobOf(40_000));
  expect(streams.asked).toBeGreaterThan(0);
});

test.each([
  ["is not UTF-8", Buffer.from('{"name":"\xff"}', "latin1"), /not UTF-8/],
  ["is too deep", "[".repeat(200), /nested more than/],
  ["is over the limit", jobOf(1000), /over the limit of 1000 bytes/],
])("a small body that %s is refused", async (_, body, detail) => {
  const { post } = await served({ bodyLimit: 1000 });
  expect((await post(body)).detail).toMatch(detail);
});

test("a small body that never ends is timed out", async () => {
  const { post } = await served({ timeout: 20 });
  expect((await post("{", 100)).code).toBe("request_timeout");
});

test("a request from elsewhere is not believed when it declares a small length", async () => {
  const { app } = await served({ bodyLimit: 1000 });
  let mebibytes = 0;
  const pull = (body) =>
    ++mebibytes === 20 ? body.close() : body.enqueue(new Uint8Array(2 ** 20));
  const { status } = await app.request("/jobs", {
    method: "POST",
    headers: { ...OWNER, "Content-Length": "2" },
    body: new ReadableStream({ pull }, { highWaterMark: 0 }),
    duplex: "half",
  });
  expect(status).toBe(413);
  expect(mebibytes).toBeLessThan(10);
});
