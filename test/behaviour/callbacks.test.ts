import { createCallbackHandler, defineJob } from "millrace";
import { createApi } from "millrace/http";
import { expect, test } from "vitest";
import * as z from "zod";
import { world } from "../support/world.ts";

const publicUrl = "https://app.test/hooks/";
const choices = { Approve: true, "Reject <b>": false };

/** Starts a job that makes a URL, and returns the values that it hears before `stop`. */
async function start(options, { define, config, w = world() } = {}) {
  const made = [];
  const job = defineJob({
    name: "job",
    queue: "a:b",
    async run(_, ctx) {
      made.push(await ctx.callbackUrl("go", options));
      const heard = [];
      for (;;) {
        const { name, value } = await ctx.waitFor(["go", "stop"]);
        if (name === "stop") return heard;
        heard.push(value);
      }
    },
    ...define,
  });
  const mill = w.mill({ jobs: [job], publicUrl, ...config });
  const { id } = await mill.enqueue(job);
  await mill.runUntilIdle();
  const handle = createCallbackHandler({ mill });
  const request = (url, init) => handle(new Request(url, init));
  return {
    mill,
    job,
    id,
    made,
    url: made[0],
    request,
    /** Gives the status, and the code or whether it was a repeat. */
    async post(url, body, type) {
      const headers = type && { "Content-Type": type };
      const response = await request(url, { method: "POST", body, headers });
      const { code, repeated } = await response.json();
      return [response.status, code ?? repeated];
    },
    async heard(on = mill) {
      await on.signal(id, "stop");
      await on.runUntilIdle();
      return on.result(id);
    },
  };
}

test("a webhook that is delivered twice sends one signal, and every replay has the same URL", async () => {
  const { url, made, post, heard } = await start();
  const json = (body) => post(url, body, "application/json");
  expect(url).toMatch(/^https:\/\/app\.test\/hooks\/callbacks\/[\w%-]+$/);
  const both = await Promise.all([json('{"n":1}'), json('{"n": 1}')]);
  expect(both.sort()).toEqual([
    [200, false],
    [200, true],
  ]);
  expect(await json('{"n":2}')).toEqual([409, "callback_used"]);
  expect(await heard()).toEqual([{ n: 1 }]);
  expect(await json('{"n":1}')).toEqual([200, true]);
  expect(made).toEqual([url, url]);
});

test("a reusable URL takes JSON, forms and text, each value once, and refuses what it cannot read", async () => {
  const { url, post, heard } = await start({ reusable: true });
  const form = "application/x-www-form-urlencoded";
  const multipart = new FormData();
  multipart.set("part", "é");
  const accepted = [
    ["[1]", "application/cloudevents+json", [1]],
    ["a=1+%C3%A9&b=2&b=3", form, { a: "1 é", b: ["2", "3"] }],
    ['{"from":"curl"}', form, { from: "curl" }],
    [multipart, undefined, { part: "é" }],
    ["{plain", "text/plain", "{plain"],
    [new Uint8Array([0xe9]), "text/plain; charset=iso-8859-1", "é"],
    [undefined, undefined, null],
  ];
  for (const [body, type] of accepted)
    expect([await post(url, body, type), await post(url, body, type)]).toEqual([
      [200, false],
      [200, true],
    ]);
  multipart.set("file", new Blob(["x"]));
  for (const refused of [
    ["{", "application/json"],
    ["a=%FF", form],
    [new Uint8Array([0xff])],
    [multipart],
  ])
    expect(await post(url, ...refused)).toEqual([400, "invalid_request"]);
  expect(await post(url, "x".repeat(1_100_000))).toEqual([413, "value_too_large"]);
  expect(await heard()).toEqual(accepted.map(([, , value]) => value));
});

test("GET and HEAD change nothing, and of two choices only one is sent", async () => {
  const { url, request, post, heard } = await start({ choices, title: "Refund <script>?" });
  const [approve, reject] = Object.values(url);
  const page = await request(reject);
  expect(Object.fromEntries(page.headers)).toMatchObject({
    "cache-control": "no-store",
    "referrer-policy": "no-referrer",
    "content-security-policy": expect.stringContaining("frame-ancestors 'none'"),
  });
  const html = await page.text();
  expect(html).toContain("Reject &#60;b&#62;</button>");
  expect(html).not.toContain("<script");
  const head = await request(approve, { method: "HEAD" });
  expect([head.status, await head.text()]).toEqual([200, ""]);
  expect((await request(approve, { method: "PUT" })).status).toBe(405);

  const answers = await Promise.all([post(approve, "ignored"), post(reject, "ignored")]);
  expect(answers.map(([status]) => status).sort()).toEqual([200, 409]);
  expect([(await request(approve)).status, (await request(reject)).status]).toEqual([409, 409]);
  expect(await heard()).toEqual([answers[0][0] === 200]);
});

test("a URL that is wrong, finished or expired says so, and sends nothing", async () => {
  const w = world();
  const [one, other] = [
    await start({ expiresIn: "1h" }, { w }),
    await start({ expiresIn: "1h" }, { w }),
  ];
  const { url, post, request } = one;
  const swapped = url.slice(0, -32) + other.url.slice(-32);
  for (const wrong of [
    swapped,
    url.slice(0, -1),
    `${url}0`,
    url.replace("a%3Ab", "c"),
    `${publicUrl}%`,
  ])
    expect([await post(wrong), (await request(wrong)).status]).toEqual([
      [404, "callback_not_found"],
      404,
    ]);
  await other.mill.cancel(other.id);
  expect(await post(other.url)).toEqual([410, "callback_finished"]);
  await w.clock.advance("1h");
  expect([await post(url), (await request(url)).status]).toEqual([[410, "callback_expired"], 410]);
  expect(await one.heard()).toEqual([]);
});

test("a retry keeps a URL, unless it runs the step that made it again", async () => {
  const made = [];
  async function run(isContinued, ctx) {
    if (isContinued) return ctx.waitFor("go");
    made.push(await ctx.callbackUrl("go"));
    await ctx.waitFor("next");
    return ctx.continueAs(true);
  }
  const { mill, id, post, request } = await start({}, { define: { run } });
  const [old] = made;
  for (const options of [{}, { fromStep: "next" }]) {
    await mill.cancel(id);
    await mill.retry(id, options);
    await mill.runUntilIdle();
    expect((await request(old)).status).toBe(200);
  }
  await mill.cancel(id);
  await mill.retry(id, { fromStep: "callbackUrl go" });
  expect(await post(old, "before the run")).toEqual([410, "callback_expired"]);
  await mill.runUntilIdle();
  expect(await post(old, "after it")).toEqual([410, "callback_expired"]);
  await mill.signal(id, "next");
  await mill.runUntilIdle();
  expect(await post(old, "once it has continued")).toEqual([404, "callback_not_found"]);
  expect(await post(made.at(-1), "fresh")).toEqual([200, false]);
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe("fresh");
});

test("a value that the signal's schema refuses does not use the URL up", async () => {
  const define = { signals: { go: z.int(), stop: z.unknown() } };
  const { url, post, heard } = await start({}, { define });
  expect(await post(url, "seven")).toEqual([400, "invalid_input"]);
  expect(await post(url, "7", "application/json")).toEqual([200, false]);
  expect(await heard()).toEqual([7]);
});

test("URLs outlast continueAs until they expire, and a used one stays used", async () => {
  const made = [];
  const run = async (heard, ctx) => {
    if (!heard)
      made.splice(
        0,
        3,
        ...(await Promise.all(
          ["1h", "1h", "1s"].map((expiresIn) => ctx.callbackUrl("go", { expiresIn })),
        )),
      );
    return ctx.continueAs([...(heard ?? []), await ctx.waitFor("go")]);
  };
  const { mill, id, post } = await start({}, { define: { run } });
  await mill.clock.advance("1s");
  for (const [index, body] of ["a", "b"].entries()) {
    expect(await post(made[index], body)).toEqual([200, false]);
    await mill.runUntilIdle();
  }
  expect([await post(made[0], "c"), await post(made[2], "c")]).toEqual([
    [409, "callback_used"],
    [404, "callback_not_found"],
  ]);
  expect((await mill.get(id)).input).toEqual(["a", "b"]);
});

test("a URL works after export and import, and only an export holds its secret", async () => {
  const events = [];
  const w = world();
  const { mill, job, id, url, heard } = await start(
    {},
    { w, config: { audit: (each) => events.push(...each) } },
  );
  const apiOf = (on) => {
    const app = createApi({ mill: on, auth: { token: "owner" }, basePath: "/hooks" });
    const headers = { Authorization: "Bearer owner" };
    const ask = async (path, init) =>
      (await app.request(`/hooks${path}`, { headers, ...init })).json();
    return { app, ask };
  };
  const [from, moved] = [apiOf(mill), world().mill({ jobs: [job] })];
  const to = apiOf(moved);
  for (let query = ""; query !== undefined; ) {
    const { records, cursor } = await from.ask(`/export${query}`);
    await to.ask("/import", { method: "POST", body: JSON.stringify({ records }) });
    query = cursor ? `?cursor=${encodeURIComponent(cursor)}` : undefined;
  }
  for (const { app } of [from, to])
    expect((await app.request(url, { method: "POST", body: "private" })).status).toBe(200);
  expect(await heard(moved)).toEqual(["private"]);

  const steps = await from.ask(`/jobs/${id}/steps`);
  expect(steps.steps[0]).toMatchObject({
    name: "callbackUrl go",
    result: { expiresAt: expect.any(String) },
  });
  const read = await Promise.all(["", "/workflow"].map((path) => from.ask(`/jobs/${id}${path}`)));
  expect(JSON.stringify([steps, read, events, w.logs])).not.toContain(url.slice(-32));
  expect(events.find(({ action }) => action === "useCallback").details).toEqual({ id, name: "go" });
});

test("with no publicUrl the attempt fails and says why, and a later deploy mends it", async () => {
  const w = world();
  const { mill, job, id, made } = await start({}, { w, config: { publicUrl: "" } });
  expect((await mill.get(id)).error.message).toMatch(/Give the mill .* a publicUrl/);
  await w
    .mill({ jobs: [job], env: { URL: "http://b.test" }, publicUrl: (env) => env.URL })
    .runUntilIdle({ fastForward: true });
  expect(made).toEqual([expect.stringMatching(/^http:\/\/b\.test\/callbacks\//)]);
  for (const wrong of ["app.test", "https://a:b@app.test", "https://app.test?a", 7])
    expect(() => w.mill({ publicUrl: wrong })).toThrow(/publicUrl must be/);
});

test.each([
  [{ expiresIn: 0 }, /expiresIn/],
  [{ value: 1 }, /no option "value"/],
  [{ choices: ["a"] }, /choices must be/],
  [{ choices: { Yes: "seven" } }, /Invalid signal "go"/],
])("the options %j fail the attempt", async (options, message) => {
  const { mill, id } = await start(options, { define: { signals: { go: z.int() } } });
  expect((await mill.get(id)).error.message).toMatch(message);
});
