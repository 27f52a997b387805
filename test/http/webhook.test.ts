import { Webhook } from "standardwebhooks";
import { expect, test } from "vitest";
import { WEBHOOK_SECRET } from "../fixtures/service.ts";
import { eventually } from "../support/child.ts";
import { onEachHost } from "../support/service.ts";

onEachHost((service) => {
  const { call, enqueue, receivers } = service;

  /** The job after its first attempt, and what the receiver got. */
  async function deliver(answer, input = {}) {
    const [path, got] = [`/${crypto.randomUUID()}`, []];
    receivers.set(path, (response, request) => {
      got.push(request);
      answer(response);
    });
    const id = await enqueue({
      name: "webhook",
      input: { url: service.receiver + path, payload: { é: "\u0000" }, ...input },
    });
    const job = await eventually(async () => {
      const { body } = await call(`GET /jobs/${id}`);
      expect(["ready", "running"]).not.toContain(body.state);
      return body;
    });
    return { job, got, waits: job.error && Date.parse(job.runAt) - Date.parse(job.error.at) };
  }

  test("standardwebhooks verifies a delivery, and its retry has the same id", async () => {
    let tries = 0;
    const answer = (response) => response.writeHead(tries++ ? 200 : 500).end("thanks");
    const { job, got } = await deliver(answer, { headers: { "X-Team": "blue" } });
    await call(`PATCH /jobs/${job.id}`, { body: { delay: 0 } });
    expect((await service.result(job.id)).result).toEqual({ status: 200, body: "thanks" });
    for (const { body, headers } of got) {
      expect(new Webhook(WEBHOOK_SECRET).verify(body, headers)).toEqual({ é: "\u0000" });
      expect(() => new Webhook(WEBHOOK_SECRET).verify(`${body} `, headers)).toThrow();
      expect(headers).toMatchObject({
        "x-team": "blue",
        "webhook-id": got[0].headers["webhook-id"],
      });
    }
    expect(got).toHaveLength(2);
  });

  test.each([
    [204, "succeeded"],
    [400, "dead"],
    [404, "dead"],
    [410, "dead"],
    [408, "scheduled"],
    [429, "scheduled"],
    [503, "scheduled"],
  ])("after a %i the job is %s", async (status, state) => {
    expect((await deliver((response) => response.writeHead(status).end())).job.state).toBe(state);
  });

  test.each([
    ["120", 2],
    [() => new Date(Date.now() + 600_000).toUTCString(), 10],
    ["99999999999999999999", 24 * 60],
  ])("Retry-After: %s is honoured, up to a day", async (value, minutes) => {
    const { waits } = await deliver((response) =>
      response.writeHead(429, { "Retry-After": value.call?.() ?? value }).end(),
    );
    expect(Math.round(waits / 60_000)).toBe(minutes);
  });

  test("a Retry-After that is not one leaves the backoff", async () => {
    const { waits } = await deliver((response) =>
      response.writeHead(503, { "Retry-After": "soon" }).end(),
    );
    expect(waits).toBeGreaterThan(45 * 60_000);
  });

  test("a redirect is not followed, even to an allowed host", async () => {
    let isFollowed = false;
    receivers.set("/moved", (response) => {
      isFollowed = true;
      response.end();
    });
    const { job } = await deliver((response) =>
      response.writeHead(307, { Location: "/moved" }).end(),
    );
    expect([job.state, job.error.message, isFollowed]).toEqual([
      "dead",
      expect.stringMatching(/Redirects/),
      false,
    ]);
  });

  test("a host that is not listed gets nothing, though it is the same server", async () => {
    let isReached = false;
    receivers.set("/unlisted", (response) => {
      isReached = true;
      response.end();
    });
    const { job } = await deliver(() => {}, {
      url: `${service.receiver.replace("127.0.0.1", "localhost")}/unlisted`,
    });
    expect([job.state, job.error.message, isReached]).toEqual([
      "dead",
      expect.stringMatching(/may not go to/),
      false,
    ]);
  });

  test("an answer that never ends is cut off by size or by time, and one that never starts times out", {
    tags: "slow",
  }, async () => {
    const [large, slow, silent] = await Promise.all([
      deliver((response) => response.write("x".repeat(1_000_000))),
      deliver((response) => response.write("a start")),
      deliver(() => {}),
    ]);
    expect([large.job.result.body.length, slow.job.result.body]).toEqual([4096, "a start"]);
    expect(silent.job).toMatchObject({ state: "scheduled", error: { code: "timeout" } });
  });
});
