import { createMillrace, defineJob } from "millrace";
import { work } from "millrace/node";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { range, recordingLogger, world } from "../support/world.ts";
import { visit } from "./support.ts";

const soon = (read) => expect.poll(read, { timeout: 30_000, interval: 250 });
const outputOf = (page) => page.locator("#output pre").textContent();

/** A worker on the real clock, and a job that does whatever `tell` gives it until that returns true. */
async function obedientJob() {
  let next = Promise.withResolvers();
  const orders = [];
  const job = defineJob({
    name: "obedient",
    keepLogs: true,
    retry: { base: 1 },
    async run(_, ctx) {
      await ctx.step("first", () => ctx.emit("Kept."));
      await ctx.step("second", async () => {
        do {
          if (orders.length === 0) await next.promise;
        } while ((await orders.shift()(ctx)) !== true);
      });
    },
  });
  const tell = (order) => {
    orders.push(order);
    next.resolve();
    next = Promise.withResolvers();
  };
  const mill = createMillrace({ store: sqlite(":memory:"), jobs: [job], log: recordingLogger() });
  const working = work(mill, { signals: false });
  onTestFinished(async () => {
    tell(() => true);
    await Promise.all([mill.close(), working]);
  });
  return { mill, tell, id: (await mill.enqueue(job)).id };
}

test("output arrives live, as text, starts over with a retry, and outlasts refreshes and a stop", async () => {
  const { mill, tell, id } = await obedientJob();
  const { page, text } = await visit(mill, { at: `/jobs/${id}` });
  const say = (...values) => tell((ctx) => Promise.all(values.map((value) => ctx.emit(value))));
  say("<img src=x ", "onerror=alert(1)>\u202e", { n: 1 }, 2);
  await soon(() => outputOf(page)).toBe('Kept.<img src=x onerror=alert(1)>\\u202e\n{"n":1}\n2\n');

  tell((ctx) => {
    ctx.log.warn("Giving up", { status: 529 });
    throw new Error("Overloaded");
  });
  say("Again");
  await soon(() => outputOf(page)).toBe("Kept.Again");
  const refreshed = (selector) => () => page.clock.fastForward(5000).then(() => text(selector));
  await soon(refreshed("main")).toContain('warn [second] Giving up {"status":529}');
  expect(await outputOf(page)).toBe("Kept.Again");

  await page.locator("#live").click();
  expect(await page.locator("[data-following]").count()).toBe(0);
  say(", and");
  await page.locator("#live").click();
  say(" done.");
  tell(() => true);
  await soon(refreshed("h1")).toContain("succeeded");
  await soon(() => outputOf(page)).toBe("Kept.Again, and done.");
  await page.reload();
  expect(await text("#output header")).toBe("Output");
  expect(await outputOf(page)).toBe("Kept.Again, and done.");
});

test("a huge live stream keeps only its latest in the page", async () => {
  const { mill, tell, id } = await obedientJob();
  const { page, text } = await visit(mill, { at: `/jobs/${id}` });
  tell(async (ctx) => {
    for (const n of range(100)) await ctx.emit(`${"word ".repeat(2000)}${n}\n`);
  });
  await soon(async () => (await outputOf(page)).slice(-4)).toBe(" 99\n");
  expect((await outputOf(page)).length).toBeLessThanOrEqual(250_000);
  expect(await text("#output-earlier")).toContain("Only the latest is shown");

  tell((ctx) => ctx.emit("x".repeat(2_000_000)));
  await soon(() => text("#output")).toContain("was not kept");
});

test("a long finished stream is read whole: in pages without scripts, and in place with them", async () => {
  const tokens = range(4000).map((n) => `${n} `);
  const job = defineJob({
    name: "long",
    keepLogs: true,
    async run(_, ctx) {
      for (const token of tokens) await ctx.emit(token);
      for (const n of range(60)) ctx.log.info(`Line ${n}`);
    },
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.runUntilIdle();
  const at = `/jobs/${id}`;
  const { page, go, text, follow } = await visit(mill, { at, javaScriptEnabled: false });
  const first = await outputOf(page);
  await follow("Read on");
  expect(first + (await page.locator("pre").textContent())).toBe(tokens.join(""));
  await go(at);
  expect(await text("#logs")).toMatch(/10 earlier lines \S+ info Line 10 .* Line 59$/);
  await follow("10 earlier lines");
  expect(await page.locator(".logs li").count()).toBe(60);

  const scripted = await visit(mill, { at });
  await soon(() => outputOf(scripted.page)).toBe(tokens.join(""));
  expect(await scripted.page.locator("#output-more").isHidden()).toBe(true);
});
