import { gzipSync } from "node:zlib";
import { build } from "esbuild";
import { chain, defineJob, PermanentError } from "millrace";
import { createClient } from "millrace/client";
import { expect, test, vi } from "vitest";
import { apiOf } from "../support/api.ts";
import { root } from "../support/child.ts";
import { failure, never, world } from "../support/world.ts";

const echo = defineJob({ name: "echo", queue: "main", topics: ["news"], run: (input) => input });
const doomed = defineJob({ name: "doomed", run: () => Promise.reject(new PermanentError("No")) });
const patient = defineJob({ name: "patient", run: (_, ctx) => ctx.waitFor("go") });

/** Each of `faults` takes the place of one request, and may let it through first. */
function setUp(...faults) {
  const mill = world().mill({ jobs: [echo, doomed, patient] });
  const { app } = apiOf(mill);
  const pauses = [];
  // Pauses pass at once, and a time limit only when a request hangs.
  const clock = {
    now: () => 0,
    setTimer(ms, callback) {
      if (ms < 15_000) queueMicrotask(callback);
      if (ms < 15_000) pauses.push(ms);
      else clock.timeOut = callback;
      return () => {};
    },
  };
  const fetch = vi.fn(async (url, init) => {
    const send = () => app.request(url, init);
    return (faults.shift() ?? send)(send, clock);
  });
  const client = createClient({ url: "http://queue.test/", token: "owner", fetch, clock });
  return { mill, client, fetch, pauses, stored: async () => (await mill.list()).jobs };
}

const FAULTS = {
  "a dropped reply": async (send) => {
    await send();
    throw new TypeError("fetch failed");
  },
  "a reply that never comes": async (send, clock) => {
    await send();
    clock.timeOut();
    return never();
  },
  "a proxy's 502": async (send) => (await send()) && new Response("Bad gateway", { status: 502 }),
};
const tooMany = (seconds) => () =>
  Response.json(
    { code: "rate_limited", detail: "Too many" },
    { status: 429, headers: { "Retry-After": seconds } },
  );

test.each(Object.keys(FAULTS))("after %s, each kind of write is stored once", async (name) => {
  for (const [write, count] of [
    [async (client) => [await client.enqueue("echo", 1)], 1],
    [(client) => client.enqueueMany(echo, [1, 1]), 2],
    [async (client) => [await client.start(chain(echo.with(1), echo))], 1],
    [(client) => client.publish("news", 1), 1],
  ]) {
    const { client, stored, fetch } = setUp(FAULTS[name], FAULTS[name]);
    const answers = await write(client);
    expect(fetch).toHaveBeenCalledTimes(3);
    expect(answers.map(({ created }) => created)).toEqual(Array(count).fill(true));
    expect((await stored()).map(({ id }) => id).sort()).toEqual(answers.map(({ id }) => id).sort());
  }
});

test("a unique job, which can have no key, is repeated only if it was turned away", async () => {
  const unique = { key: "k" };
  const lost = setUp(FAULTS["a dropped reply"]);
  expect((await failure(lost.client.enqueue(echo, 1, { unique }))).message).toMatch(
    /may or may not/,
  );
  expect(lost.fetch).toHaveBeenCalledTimes(1);
  const limited = setUp(tooMany("3"));
  expect((await limited.client.enqueue(echo, 1, { unique })).created).toBe(true);
  expect(limited.pauses[0]).toBeGreaterThanOrEqual(3000);
});

test("one key for a list goes by input, as a mill's does", async () => {
  const { client, mill, stored } = setUp();
  await client.enqueueMany(echo, ["a", "b"], { idempotencyKey: "k" });
  await client.enqueueMany(echo, ["c", "a", "b"], { idempotencyKey: "k" });
  await mill.enqueueMany(echo, ["b", "c"], { idempotencyKey: "k" });
  expect((await stored()).map(({ input }) => input)).toEqual(["c", "b", "a"]);
});

test("it gives up after its retries, at once on a mistake, and rather than wait long", async () => {
  for (const [faults, name, code, calls] of [
    [Array(9).fill(FAULTS["a proxy's 502"]), "echo", "service_unavailable", 5],
    [[], "ecko", "unknown_job", 1],
    [[tooMany("600")], "echo", "rate_limited", 1],
  ]) {
    const { client, fetch } = setUp(...faults);
    expect((await failure(client.enqueue(name, 1))).code).toBe(code);
    expect(fetch).toHaveBeenCalledTimes(calls);
  }
});

test("it reads, signals and cancels as a mill does", async () => {
  const { mill, client } = setUp();
  const [waiting, dead, delayed] = [
    await client.enqueue(patient),
    await client.enqueue(doomed),
    await client.enqueue(echo, new Date(0), { runAt: new Date(2 ** 42) }),
  ];
  expect(await client.signal(waiting.id, "go", "now")).toBe(true);
  await mill.runUntilIdle();
  expect(await client.result(waiting.id)).toBe("now");
  expect(await failure(client.result(dead.id))).toMatchObject({
    code: "job_failed",
    message: "No",
  });
  expect((await failure(client.result(delayed.id, { timeout: 0 }))).code).toBe("result_timeout");
  for (const { id } of [dead, delayed]) expect(await client.get(id)).toEqual(await mill.get(id));
  expect([await client.cancel(delayed.id), await client.cancel(dead.id)]).toEqual([true, false]);
  expect([await client.get("../queues"), await client.signal(dead.id, "go")]).toEqual([
    null,
    false,
  ]);
  expect((await client.jobToken(dead.id)).expiresAt).toBeInstanceOf(Date);
});

test("what JSON would corrupt is refused before it is sent", async () => {
  const { client, fetch } = setUp();
  expect((await failure(client.enqueue(echo, { tags: new Set() }))).message).toContain(
    "input.tags",
  );
  for (const options of [{ delay: Number.NaN }, { expiresAt: new Date("never") }])
    expect((await failure(client.enqueue(echo, 1, options))).code).toBe("invalid_option");
  expect(fetch).not.toHaveBeenCalled();
  expect(() => createClient({ url: "http://queue.test", token: undefined })).toThrow(/token/);
});

test("it bundles no library, engine or store", async () => {
  const { metafile, outputFiles } = await build({
    stdin: { contents: 'export { createClient } from "millrace/client";', resolveDir: root },
    bundle: true,
    format: "esm",
    write: false,
    metafile: true,
    minify: true,
  });
  const [{ inputs }] = Object.values(metafile.outputs);
  const bundled = Object.keys(inputs).filter((file) => inputs[file].bytesInOutput > 0);
  expect(bundled.filter((file) => /node_modules|drain|adapters/.test(file))).toEqual([]);
  expect(gzipSync(outputFiles[0].contents).length).toBeLessThan(9000);
});
