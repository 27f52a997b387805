import { once } from "node:events";
import { cpSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { Hono } from "hono";
import { expect, onTestFinished, test } from "vitest";
import { built } from "../support/built.ts";
import { eventually, root, startNode } from "../support/child.ts";
import { tempFolder } from "../support/temp.ts";
import { listen, newContext } from "./support.ts";

/** Passes connections on to `origin`, until they are cut. */
async function proxyTo(origin) {
  const sockets = new Set();
  const proxy = { requests: "", cut: () => [...sockets].map((socket) => socket.destroy()) };
  const server = createServer((near) => {
    const far = connect(new URL(origin).port, "127.0.0.1");
    for (const socket of [near, far]) sockets.add(socket.on("error", () => {}));
    near.on("data", (bytes) => {
      proxy.requests += bytes;
    });
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => proxy.cut() && server.close());
  return Object.assign(proxy, { origin: `http://127.0.0.1:${server.address().port}` });
}

/** A model that says only what the test tells it to, so that no answer can finish too soon. */
async function promptedModel() {
  const { readable, writable } = new TextEncoderStream();
  const writer = writable.getWriter();
  const url = await listen(new Hono().post("/", () => new Response(readable)));
  return { url, say: (words) => writer.write(words) };
}

test("an answer is shown whole after its connection is cut and its consumer is killed", async () => {
  const example = join(built, "streamed-answer");
  cpSync(join(root, "examples/streamed-answer"), example, { recursive: true });
  const cwd = tempFolder();
  const start = (file, env) =>
    startNode([join(example, file)], { cwd, env: { ...process.env, ...env } });
  const server = start("server.ts", { PORT: "0" });
  const origin = await eventually(() => /http:\S+(?=\n)/.exec(server.output)[0]);
  const [proxy, model, context] = [
    await proxyTo(origin),
    await promptedModel(),
    await newContext(),
  ];
  onTestFinished(() => context.close());
  const page = await context.newPage();
  const shows = (selector, text) =>
    eventually(async () => expect(await page.locator(selector).textContent()).toBe(text));

  const doomed = start("consumer.ts", { MODEL_URL: model.url });
  await page.goto(proxy.origin);
  await page.getByLabel("Question").fill("Why <b>not</b>?");
  await page.getByRole("button", { name: "Ask" }).click();
  await model.say("A first ");
  await shows("#answer", "A first ");

  proxy.cut();
  await model.say("try, ");
  await shows("#answer", "A first try, ");
  expect(proxy.requests).toMatch(/^Last-Event-ID: \d+/im);

  await doomed.killGroup();
  expect(await doomed.exited).toBe("SIGKILL");
  start("consumer.ts", { MODEL_URL: `${origin}/model` });
  const whole = fetch(`${origin}/model`, { method: "POST", body: "Why <b>not</b>?" });
  const expected = await (await whole).text();
  await shows("#status", "Done.");
  await shows("#answer", expected);

  // An EventSource that nobody closes also stops, having heard the end once.
  const path = /GET (\S+\/output\S+)/.exec(proxy.requests)[1];
  const countEnds = (url) =>
    new Promise((resolve) => {
      let ends = 0;
      const events = new EventSource(url);
      events.addEventListener("end", () => ends++);
      events.onerror = () => events.readyState === events.CLOSED && resolve(ends);
    });
  expect(await page.evaluate(countEnds, path)).toBe(1);
}, 120_000);
