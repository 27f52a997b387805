import { once } from "node:events";
import { request } from "node:http";
import { json } from "node:stream/consumers";
import { createConnectApi } from "millrace/connect";
import { createDashboard } from "millrace/dashboard";
import { createApi } from "millrace/http";
import { describe, expect, test } from "vitest";
import { onEachHost } from "../support/service.ts";
import { never, world } from "../support/world.ts";

describe.each([
  ["a Connect call with no token", createConnectApi, "/millrace.v1.QueueService/Claim", {}, 401],
  ["a REST call with no token", createApi, "/jobs", {}, 401],
  ["a call to no route", createApi, "/nowhere", {}, 404],
  ["JSON that is too deep", createApi, "/jobs", { Authorization: "Bearer owner" }, 400],
  ["a forged form", createDashboard, "/sign-in", {}, 403],
])("the body of %s", (_, create, path, headers, refusal) => {
  async function statusFor(pull) {
    const app = create({ mill: world().mill(), auth: { token: "owner" } });
    const start = (body) => body.enqueue(Buffer.from("[".repeat(200)));
    const response = await app.request(path, {
      method: "POST",
      headers: { "Content-Type": "application/json", ...headers },
      body: new ReadableStream({ start, pull }, { highWaterMark: 0 }),
      duplex: "half",
    });
    return response.status;
  }

  test("is read to its end, so that the connection stays open", async () => {
    let pieces = 0;
    const status = await statusFor((body) => {
      if (++pieces === 10) body.close();
      else body.enqueue(Buffer.from(" "));
    });
    expect([status, pieces]).toEqual([refusal, 10]);
  });

  test("is read no further than the limit on a body", async () => {
    let mebibytes = 0;
    const status = await statusFor((body) => {
      if (++mebibytes === 20) body.close();
      else body.enqueue(new Uint8Array(2 ** 20));
    });
    expect(status).toBe(refusal);
    expect(mebibytes).toBeLessThanOrEqual(5);
  });

  test.each([
    ["never ends", never],
    ["is cut short", (body) => body.error(new Error("gone"))],
  ])("does not stop the answer if it %s", async (_, pull) => {
    expect(await statusFor(pull)).toBe(refusal);
  });
});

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
