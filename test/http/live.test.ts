import { on, once } from "node:events";
import { expect, test } from "vitest";
import { WebSocket } from "ws";
import { newQueue, onEachHost, problem } from "../support/service.ts";
import { range } from "../support/world.ts";

async function* events(url, headers) {
  const response = await fetch(url, { headers });
  expect(response.headers.get("Content-Type")).toBe("text/event-stream");
  let text = "";
  for await (const piece of response.body.pipeThrough(new TextDecoderStream())) {
    const blocks = (text + piece).split("\n\n");
    text = blocks.pop();
    for (const block of blocks) if (block !== ":") yield JSON.parse(/^data: (.*)$/m.exec(block)[1]);
  }
}

async function* messages(url) {
  // After the closing handshake, workerd keeps the connection for ten seconds more.
  const socket = new WebSocket(url.replace("/events", "/socket"), { closeTimeout: 100 });
  const closed = once(socket, "close");
  for await (const [data] of on(socket, "message", { close: ["close"] })) yield JSON.parse(data);
  expect((await closed)[0]).toBe(1000);
}

async function until(updates, wanted) {
  for (;;) {
    const { value, done } = await updates.next();
    if (done) throw new Error(`The stream ended before ${JSON.stringify(wanted)}.`);
    if (Object.entries(wanted).every(([key, each]) => value[key] === each)) return value;
  }
}

onEachHost((service) => {
  const { call, enqueue, claim } = service;
  const watchUrl = async (id) =>
    `${service.url}/jobs/${id}/events?token=${(await call(`POST /jobs/${id}/token`)).body.token}`;

  test("many listeners of both kinds each see a remote job's states, progress and result", async () => {
    const queue = newQueue();
    const id = await enqueue({ name: "x", queue, input: "private" });
    const url = await watchUrl(id);
    const listeners = range(20).map((n) => (n % 2 ? events(url) : messages(url)));
    const allSee = (wanted) => Promise.all(listeners.map((each) => until(each, wanted)));
    expect((await allSee({ state: "ready" }))[0]).toEqual({
      id,
      state: "ready",
      attempt: 0,
      error: null,
    });
    const [{ lease }] = await claim(queue);
    await allSee({ state: "running" });
    await call(`POST /jobs/${id}/extend`, { body: { lease, progress: "half\n\ndata: done" } });
    await allSee({ progress: "half\n\ndata: done" });
    await call(`POST /jobs/${id}/ack`, { body: { lease, result: 42 } });
    await allSee({ state: "succeeded", result: 42 });
    for (const each of listeners) expect((await each.next()).done).toBe(true);
  });

  test.each([events, messages])(
    "%o follows a workflow of the service's own, and a cancel",
    async (open) => {
      const [approved, cancelled] = [
        await enqueue({ name: "approval" }),
        await enqueue({ name: "approval" }),
      ];
      const [first, second] = [open(await watchUrl(approved)), open(await watchUrl(cancelled))];
      for (const each of [first, second])
        await until(each, { state: "waiting", progress: "asked" });
      await call(`POST /jobs/${approved}/signal`, { body: { name: "approved", value: "yes" } });
      await call(`DELETE /jobs/${cancelled}`);
      await until(first, { state: "succeeded", result: "yes" });
      await until(second, { state: "cancelled" });
      for (const each of [first, second]) expect((await each.next()).done).toBe(true);
    },
  );

  test("a finished job gives one message, and then tells an EventSource not to come back", async () => {
    const id = await enqueue({ name: "doomed" });
    await service.result(id);
    const url = await watchUrl(id);
    for (const open of [events, messages])
      expect(await Array.fromAsync(open(url))).toMatchObject([{ state: "dead" }]);
    expect((await fetch(url, { headers: { "Last-Event-ID": "dead" } })).status).toBe(204);
  });

  test("a long poll that runs out answers 202 with the job as it is", async () => {
    const id = await enqueue({ name: "echo", delay: "1h" });
    expect(await call(`GET /jobs/${id}/result?wait=50`)).toMatchObject({
      status: 202,
      body: { state: "scheduled" },
    });
    expect(await call(`GET /jobs/${id}/socket`)).toMatchObject(
      problem(400, "invalid_request", /handshake/),
    );
  });

  test("a socket with no token is refused", async () => {
    const socket = new WebSocket(`${service.url}/jobs/${await enqueue({ name: "echo" })}/socket`);
    expect((await once(socket, "error"))[0].message).toContain("401");
  });

  test("waiting workers share out the jobs that come, each exactly once", async () => {
    const queue = newQueue();
    const waiting = range(8).map(() => claim(queue, { wait: "50s" }));
    const jobs = range(8).map((input) => ({ name: "x", queue, input }));
    await call("POST /jobs/bulk", { body: { jobs } });
    expect((await Promise.all(waiting)).map(([job]) => job.input).sort()).toEqual(range(8));
  });

  test("the service's own queue cannot be claimed from", async () => {
    expect(await call("POST /queues/emails/claim")).toMatchObject(problem(409, "not_remote"));
  });
});
