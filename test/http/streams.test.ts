// Output, logs and channels over real HTTP. Every message is held to the AsyncAPI document.
import { on, once } from "node:events";
import { createClient } from "millrace/client";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { WebSocket } from "ws";
import { ORIGIN } from "../fixtures/service.ts";
import { eventsOf, take } from "../support/events.ts";
import { onEachHost, problem, strictValidator } from "../support/service.ts";
import { range } from "../support/world.ts";

const AWKWARD = ["one\n\ndata: two\r\nid: 9\r", "\u2028 \u0000 🙂", { nested: [null] }, "", null];
const AS_JSON = { headers: { Accept: "application/json" } };
const OWNER = { Authorization: "Bearer owner" };

const newRoom = () => `room:${crypto.randomUUID()}`;
const valuesOf = (events) => events.map(({ data }) => data.value);

onEachHost((service) => {
  const { call, enqueue } = service;
  let document = null;
  let validate = null;
  beforeAll(async () => {
    document = (await call("GET /asyncapi.json")).body;
    validate = strictValidator(document);
  });

  function checked(path, { event = "message", data }) {
    const { messages } = Object.values(document.channels).find(({ address }) =>
      new RegExp(`^${address.replace(/\{\w+\}/, "[^/]+")}(\\?|$)`).test(path),
    );
    expect(validate(messages[event].payload, data), JSON.stringify(data)).toBeNull();
  }

  async function* events(path, headers = OWNER) {
    for await (const event of eventsOf(await fetch(service.url + path, { headers }))) {
      if (event.data) checked(path, event);
      yield event;
    }
  }

  async function connect(path, headers = OWNER) {
    const socket = new WebSocket(service.url + path, { headers, closeTimeout: 100 });
    onTestFinished(() => socket.terminate());
    const frames = on(socket, "message", { close: ["close"] });
    const closed = once(socket, "close").then(([code]) => code);
    await once(socket, "open");
    async function* messages() {
      for await (const [frame] of frames) {
        const message = { data: JSON.parse(frame) };
        checked(path, message);
        yield message;
      }
    }
    return Object.assign(messages(), { socket, closed });
  }

  const publish = (room, value, options) =>
    call(`POST /channels/${encodeURIComponent(room)}`, { body: { value }, ...options });
  const tokenFor = async (path, body) => (await call(`POST ${path}/token`, { body })).body.token;

  test("a browser follows a job's output, resumes it, and is told how the job ended", async () => {
    const id = await enqueue({ name: "talk", input: AWKWARD });
    const path = `/jobs/${id}/output?token=${await tokenFor(`/jobs/${id}`)}&after=0`;
    const first = events(path, {});
    const seen = await take(first, AWKWARD.length);
    expect(valuesOf(seen)).toEqual(AWKWARD);
    expect(seen.map((each) => each.id)).toEqual(seen.map(({ data }) => String(data.offset)));

    const resumed = events(path, { "Last-Event-ID": seen[2].id });
    expect(await take(resumed, 2)).toEqual(seen.slice(3));
    await call(`POST /jobs/${id}/signal`, { body: { name: "more", value: "last" } });
    const rest = await Array.fromAsync(resumed);
    expect(rest).toMatchObject([
      { event: "message", data: { value: "last" } },
      { event: "end", data: { state: "succeeded" } },
    ]);
    expect(await Array.fromAsync(first)).toEqual(rest);

    // One that was cut just before the end still learns of it.
    expect(await Array.fromAsync(events(path, { "Last-Event-ID": rest[0].id }))).toEqual([rest[1]]);
    const headers = { "Last-Event-ID": rest[1].id, Origin: ORIGIN };
    const again = await fetch(service.url + path, { headers });
    expect([again.status, again.headers.get("Access-Control-Allow-Origin")]).toEqual([204, ORIGIN]);
  });

  test("logs, pages and a job's updates fit their documents", async () => {
    const id = await enqueue({ name: "talk", input: ["a", "b"] });
    await call(`POST /jobs/${id}/signal`, { body: { name: "more", value: "c" } });
    expect(await Array.fromAsync(events(`/jobs/${id}/logs`))).toMatchObject([
      { data: { value: { level: "info", message: "Said it", fields: { words: 2 } } } },
      { event: "end" },
    ]);
    const page = async (query) => (await call(`GET /jobs/${id}/output?${query}`, AS_JSON)).body;
    const first = await page("limit=2");
    expect(first).toMatchObject({
      chunks: [{ value: "a" }, { value: "b" }],
      more: true,
      ended: null,
    });
    expect(await page(`after=${first.after}`)).toMatchObject({
      chunks: [{ value: "c" }],
      more: false,
      ended: { state: "succeeded" },
    });
    expect((await call(`GET /jobs/${id}/logs`, AS_JSON)).body.chunks).toHaveLength(1);
    for (const updates of [events(`/jobs/${id}/events`), await connect(`/jobs/${id}/socket`)])
      expect(await Array.fromAsync(updates)).toMatchObject([{ data: { state: "succeeded" } }]);
  });

  test("listeners of both kinds get what is published once and in order, and resume", async () => {
    const room = newRoom();
    const token = await tokenFor(`/channels/${room}`, { allow: ["listen", "publish"] });
    await publish(room, "before");
    const query = `?token=${token}&after=latest`;
    const stream = events(`/channels/${room}/events${query}`, {});
    const [position] = await take(stream, 1);
    const socket = await connect(`/channels/${room}/socket${query}`, {});
    for (const value of AWKWARD) expect((await publish(room, value, { token })).status).toBe(201);

    const seen = await take(stream, AWKWARD.length);
    expect(valuesOf(seen)).toEqual(AWKWARD);
    expect(valuesOf(await take(socket, AWKWARD.length))).toEqual(AWKWARD);
    // As an EventSource does if it is cut before the first chunk.
    const again = events(`/channels/${room}/events${query}`, { "Last-Event-ID": position.id });
    expect(await take(again, AWKWARD.length)).toEqual(seen);
    const resumed = await connect(`/channels/${room}/socket?after=${seen[2].id}`);
    expect(valuesOf(await take(resumed, 2))).toEqual(AWKWARD.slice(3));
    for (const each of [stream, again]) await each.return();
  });

  test("a socket that is used to publish is closed, and not ignored", async () => {
    const room = newRoom();
    const messages = await connect(`/channels/${room}/socket`);
    messages.socket.send("ping");
    await publish(room, "still open");
    expect(valuesOf(await take(messages, 1))).toEqual(["still open"]);
    messages.socket.send('{"value":"hello"}');
    expect(await messages.closed).toBe(4400);
  });

  test("a token that expires ends its connections", { tags: "slow" }, async () => {
    const room = newRoom();
    const query = `?token=${await tokenFor(`/channels/${room}`, { expiresIn: "4s" })}`;
    const [stream, { closed }] = await Promise.all([
      Array.fromAsync(events(`/channels/${room}/events${query}`, {})),
      connect(`/channels/${room}/socket${query}`, {}),
    ]);
    expect(stream).toMatchObject([{ event: "problem", data: { code: "unauthenticated" } }]);
    expect(await closed).toBe(4401);
  });

  test("any name works in a path, and names that look alike stay apart", async () => {
    const names = [
      "a/b",
      "a%2Fb",
      "a/token",
      "100%",
      "%25",
      "部屋 🙂",
      "a?b#c",
      "a+b",
      "a b",
      "../x",
    ];
    const owner = createClient({ url: service.url, token: "owner" });
    await Promise.all(
      names.map(async (name) => {
        const { token } = await owner.channelToken(name, { allow: ["listen", "publish"] });
        const channel = createClient({ url: service.url, token }).channel(name);
        const { offset } = await channel.publish(name);
        expect(await Array.fromAsync(channel.listen({ follow: false }))).toEqual([
          { value: name, offset },
        ]);
      }),
    );
    await expect(async () => owner.channel("..").publish(1)).rejects.toThrow(/a URL cannot hold/);
  });

  test("a channel token allows only what it says", async () => {
    const room = newRoom();
    const path = `/channels/${room}`;
    const [listener, publisher] = [
      await tokenFor(path),
      await tokenFor(path, { allow: ["publish"] }),
    ];
    const refusal = (detail) => problem(403, "forbidden", detail);
    expect(await publish(room, 1, { token: listener })).toMatchObject(refusal(/can only listen/));
    expect(await call(`GET ${path}/events`, { token: publisher })).toMatchObject(
      refusal(/can only publish/),
    );
    expect(
      await publish(room, 1, { token: publisher, body: { value: 1, keepFor: 1 } }),
    ).toMatchObject(refusal(/keepFor/));
    expect(
      await call(`POST ${path}/token`, { token: "only-read", body: { allow: ["publish"] } }),
    ).toMatchObject(refusal(/enqueue/));

    const headers = { "Idempotency-Key": "paid" };
    for (const token of [publisher, publisher, "owner"])
      await publish(room, token, { token, headers });
    const { chunks } = (await call(`GET ${path}/events`, { token: listener, ...AS_JSON })).body;
    expect(chunks.map(({ value }) => value)).toEqual([publisher, "owner"]);

    // A channel that is named like a job gives no way to that job.
    const id = await enqueue({ name: "echo" });
    const token = await tokenFor(`/channels/${id}`);
    expect(await call(`GET /jobs/${id}/output`, { token })).toMatchObject(refusal(/on channel/));
    const relabelled = token.replace("channel.", "job.");
    expect((await call(`GET /jobs/${id}/output`, { token: relabelled })).status).toBe(401);
  });

  test.each([
    ["GET /channels/x/events?after=soon", {}, /an offset or "latest"/],
    ["GET /channels/x/events?after=-1", {}, /after/],
    ["GET /channels/x/events", { headers: { "Last-Event-ID": "dead" } }, /Last-Event-ID/],
    ["GET /channels/x/events?limit=5", {}, /Accept: application\/json/],
    ["GET /channels/x/events?limit=1001", AS_JSON, /limit must be/],
    ["GET /channels/x/socket", {}, /handshake/],
    ["GET /channels/%00/events", {}, /channel's name/],
    ["POST /channels/x", { body: {} }, /value: expected any JSON/],
    ["POST /channels/x/token", { body: { allow: [] } }, /allow must be/],
    ["POST /channels/x/token", { body: { expiresIn: "2d" } }, /a day or less/],
  ])("%s with %j is refused", async (line, options, detail) => {
    expect(await call(line, options)).toMatchObject({
      status: 400,
      body: { detail: expect.stringMatching(detail) },
    });
  });

  test("a listener misses nothing of many publishers at once", async () => {
    const [client, room] = [createClient({ url: service.url, token: "owner" }), newRoom()];
    const listener = client.channel(room).listen();
    const hearing = take(listener, 20);
    const sent = await Promise.all(
      range(20).map(async (value) => ({ value, ...(await client.channel(room).publish(value)) })),
    );
    expect(await hearing).toEqual(sent.sort((a, b) => a.offset - b.offset));
    await listener.return();
  });
});
