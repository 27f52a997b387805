// How streams meet slow readers, faults and time limits, on a test clock.
import { defineJob, MillraceError } from "millrace";
import { createChannelToken, createJobToken } from "millrace/http";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { eventsOf, take } from "../support/events.ts";
import { clientOf, during } from "../support/remote-client.ts";
import { failure, range, world } from "../support/world.ts";

const OWNER = { Authorization: "Bearer owner" };
const auth = { token: "owner" };
const LARGE = "x".repeat(60_000);

function setUp(jobs = []) {
  const { clock, intercepted } = world();
  const store = { reads: 0, isDown: false };
  const mill = intercepted(
    (operation, _, proceed) => {
      if (operation !== "readStream") return proceed();
      store.reads++;
      return store.isDown ? Promise.reject(new MillraceError("store_failed", "Down")) : proceed();
    },
    { jobs },
  );
  const get = (path, headers = OWNER) => apiOf(mill).app.request(path, { headers });
  return { clock, mill, store, get, room: mill.channel("room") };
}

test("a stalled reader is not read ahead for, holds up nobody, and is dropped in the end", async () => {
  const { clock, store, get, room } = setUp();
  await Promise.all(range(300).map(() => room.publish(LARGE)));
  const stalled = await get("/channels/room/events");
  await clock.advance("1m");
  expect(store.reads).toBeLessThan(6);

  const other = eventsOf(await get("/channels/room/events?after=latest"));
  await room.publish("new");
  expect((await take(other, 2))[1].data.value).toBe("new");
  await other.return();
  await clock.advance("15m");
  expect((await stalled.text()).length).toBeLessThan(50 * LARGE.length);
});

test("a socket is sent no more while its host still holds what was sent", async () => {
  const { clock, mill, room } = setUp();
  await Promise.all(range(100).map(() => room.publish(LARGE)));
  const socket = { raw: { bufferedAmount: 0 }, sent: 0, code: null };
  socket.close = (code) => Object.assign(socket, { code });
  socket.send = (text) => {
    socket.sent++;
    socket.raw.bufferedAmount += text.length;
  };
  const upgradeWebSocket = (eventsFor) => async () => {
    eventsFor().onOpen({}, socket);
    return new Response();
  };
  const headers = { ...OWNER, Upgrade: "websocket" };
  await apiOf(mill, { upgradeWebSocket }).app.request("/channels/room/socket", { headers });
  await clock.advance("5s");
  expect(socket.sent).toBeLessThan(30);
  for (const _ of range(10)) {
    socket.raw.bufferedAmount = 0;
    await clock.advance("1s");
  }
  expect([socket.sent, socket.code]).toEqual([100, null]);
  socket.raw.bufferedAmount = 0;
  await clock.advance("15m");
  expect(socket.code).toBe(4408);
});

test("a quiet stream has heartbeats, closes at its time limit with no end, and reads nothing after", async () => {
  const { clock, mill, store, get } = setUp();
  const { id } = await mill.enqueue("later", null, { delay: "1d" });
  const text = (await get(`/jobs/${id}/output`)).text();
  await clock.advance("15m");
  expect(await text).toMatch(/^retry: 1000\n\n(:\n\n){59,60}$/);

  const leaving = await get(`/jobs/${id}/output`);
  await clock.advance("1s");
  await leaving.body.cancel();
  await clock.advance(0);
  store.reads = 0;
  await clock.advance("1m");
  expect(store.reads).toBe(0);
});

test("a job's token ends its stream as it expires, and opens no logs", async () => {
  const { clock, mill, get } = setUp();
  const { id } = await mill.enqueue("later", null, { delay: "1d" });
  const { token } = await createJobToken({ mill, auth }, id, { expiresIn: "1m" });
  expect((await get(`/jobs/${id}/logs?token=${token}`, {})).status).toBe(403);
  const events = Array.fromAsync(eventsOf(await get(`/jobs/${id}/output?token=${token}`, {})));
  await clock.advance("61s");
  expect(await events).toMatchObject([{ event: "problem", data: { code: "unauthenticated" } }]);
});

test("the client goes on past a token's expiry only if it can get another", async () => {
  const { clock, mill, room } = setUp();
  const renew = async () =>
    (await createChannelToken({ mill, auth }, "room", { expiresIn: "20s" })).token;
  const listen = (token) => clientOf(mill, { token, clock }).channel("room").listen();
  const [renewing, fixed] = [listen(renew), listen(await renew())];
  const [heard, refused] = [take(renewing, 1), failure(fixed.next())];
  expect((await during(clock, refused)).code).toBe("unauthenticated");
  await room.publish("later");
  expect(await during(clock, heard)).toMatchObject([{ value: "later" }]);
  await renewing.return();
});

test("a channel token's keepFor applies to what it publishes", async () => {
  const { clock, mill, room } = setUp();
  const options = { allow: ["publish"], keepFor: "2m" };
  const { token } = await createChannelToken({ mill, auth }, "room", options);
  await clientOf(mill, { token }).channel("room").publish("brief");
  const kept = async () => (await Array.fromAsync(room.listen({ follow: false }))).length;
  expect(await kept()).toBe(1);
  await clock.advance("3m");
  expect(await kept()).toBe(0);
  await expect(createChannelToken({ mill, auth }, "room", { keepFor: 1 })).rejects.toThrow(
    /keepFor/,
  );
});

test("a store's fault does not make a reconnecting EventSource give up", async () => {
  const { store, get } = setUp();
  store.isDown = true;
  expect((await get("/channels/room/events")).status).toBe(500);
  const again = await get("/channels/room/events", { ...OWNER, "Last-Event-ID": "7" });
  expect(await Array.fromAsync(eventsOf(again))).toMatchObject([{ event: "problem" }]);
});

test('the client loses nothing after "latest" to a silent connection or an outage, and in the end gives up', async () => {
  const { clock, mill, room } = setUp();
  await room.publish("old");
  let state = "silent";
  const wire = async (send) => {
    if (state === "down") throw new TypeError("fetch failed");
    const response = await send();
    if (state === "up") return response;
    const reader = response.body.getReader();
    const { value } = await reader.read();
    await reader.cancel();
    state = "down";
    return new Response(new ReadableStream({ start: (body) => body.enqueue(value) }), response);
  };
  const listener = clientOf(mill, { wire, clock }).channel("room").listen({ after: "latest" });
  const heard = take(listener, 1);
  await expect.poll(() => state).toBe("down");
  await room.publish("meanwhile");
  await clock.advance("2m");
  state = "up";
  expect(await during(clock, heard)).toMatchObject([{ value: "meanwhile" }]);

  state = "down";
  expect((await during(clock, failure(listener.next()), "10s")).code).toBe("service_unavailable");
});

test("the client ends quietly on its signal, and refuses what the mill would", async () => {
  const { clock, mill, store } = setUp();
  const client = clientOf(mill, { clock });
  const stopping = new AbortController();
  const hearing = Array.fromAsync(client.channel("room").listen({ signal: stopping.signal }));
  await expect.poll(() => store.reads).toBeGreaterThan(1);
  stopping.abort();
  expect(await hearing).toEqual([]);

  const { id } = await mill.enqueue("later");
  for (const wrong of [
    (on) => on.output("nothing").next(),
    (on) => on.output(id.replace(/^./, "z")).next(),
    (on) => on.output(id, { after: "latest" }).next(),
    (on) => on.logs(id, { after: "1&limit=1" }).next(),
    (on) => on.logs(id, { from: 1 }).next(),
    (on) => on.channel("room").publish(undefined),
    (on) => on.channel("room").publish(Number.NaN),
    async (on) => on.channel(""),
    async (on) => on.channel("room", { keepFor: Number.NaN }),
  ]) {
    const [ours, mills] = [await failure(wrong(client)), await failure(wrong(mill))];
    expect([ours.code, ours.message], String(wrong)).toEqual([mills.code, mills.message]);
  }
});

test("output that passed its limit gives every kept chunk, and then fails", {
  tags: "slow",
}, async () => {
  const flood = defineJob({
    name: "flood",
    async run(_, ctx) {
      for (const n of range(400)) await ctx.emit(n + LARGE);
    },
  });
  const { clock, mill, get } = setUp([flood]);
  const { id } = await mill.enqueue(flood);
  await during(clock, mill.drain());
  const read = async (chunks) => {
    const offsets = [];
    const gather = async () => {
      for await (const { offset } of chunks) offsets.push(offset);
    };
    return { code: (await during(clock, failure(gather()))).code, offsets };
  };
  const expected = await read(mill.output(id));
  expect([expected.code, expected.offsets.length > 10]).toEqual(["value_too_large", true]);
  for (const follow of [true, false])
    expect(await read(clientOf(mill, { clock }).output(id, { follow }))).toEqual(expected);
  const headers = { ...OWNER, "Last-Event-ID": expected.offsets.at(-1) };
  expect((await get(`/jobs/${id}/output`, headers)).status).toBe(413);
});
