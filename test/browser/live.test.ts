import { Hono } from "hono";
import { MillraceError } from "millrace";
import { expect, test } from "vitest";
import { auth, config } from "../fixtures/service.ts";
import { range, world } from "../support/world.ts";
import { listen, visit } from "./support.ts";

const soon = (read) => expect.poll(read, { timeout: 15_000 });

/** The page's timers stand still until `tick()`, which returns how many refreshes that began. */
async function watch(mill, options) {
  const browsing = await visit(mill, options);
  const { page } = browsing;
  await page.clock.pauseAt(Date.now() + 1000);
  await page.reload();
  await page.evaluate(() => {
    const { fetch } = window;
    window.refreshes = 0;
    window.fetch = (...args) => {
      window.refreshes++;
      return fetch(...args);
    };
  });
  const taken = () =>
    page.evaluate(() => [window.refreshes, Object.assign(window, { refreshes: 0 })][0]);
  return { ...browsing, taken, tick: () => page.clock.fastForward(31_000).then(taken) };
}

test("a refresh keeps focus, scroll and typed text while rows come, go and move", async () => {
  const mill = world().mill(config);
  for (const n of range(30)) await mill.enqueue("echo", n, { queue: `q${n + 10}` });
  const { page, text, tick } = await watch(mill);
  await page.getByRole("searchbox").fill("half a wo");
  await page.getByRole("button", { name: "Pause: q35" }).focus();
  const scroll = () => page.evaluate(() => scrollY);
  const focused = () => page.evaluate(() => document.activeElement.ariaLabel);
  const before = await scroll();
  expect(before).toBeGreaterThan(0);

  await mill.enqueue("echo", 0, { queue: "q35" });
  expect(await tick()).toBe(1);
  await soon(() => text("#queue-q35")).toContain("no consumer 2");
  expect([await scroll(), await focused()]).toEqual([before, "Pause: q35"]);

  await mill.pause("q35");
  await mill.enqueue("echo", 0, { queue: "q20b" });
  await tick();
  await soon(() => text("tbody tr >> nth=0")).toContain("q35 paused");
  expect(await page.locator("tbody tr").count()).toBe(31);
  expect(await focused()).toBe("Resume: q35");
  expect(await page.getByRole("searchbox").inputValue()).toBe("half a wo");
});

test("a refresh keeps details open, and waits for a selection or a question", async () => {
  const mill = world().mill(config);
  const { id } = await mill.enqueue("approval", "copy me");
  await mill.runUntilIdle();
  const { page, text, tick } = await watch(mill, { at: `/jobs/${id}` });
  await page.locator("#step-0 summary").click();
  await page.getByLabel("Value").fill('"half');
  await mill.clock.advance("3m");
  await tick();
  await soon(() => text("#step-0")).toMatch(/3m Started/);
  expect(await page.getByLabel("Value").inputValue()).toBe('"half');

  await page.locator("#input pre").click({ clickCount: 3 });
  expect([await tick(), await text("#live")]).toEqual([0, "Held"]);
  await page.evaluate(() => getSelection().removeAllRanges());
  await page.getByRole("button", { name: "Cancel", exact: true }).click();
  expect(await tick()).toBe(0);
  await page.keyboard.press("Escape");
  await mill.signal(id, "approved", "at last");
  await mill.runUntilIdle();
  await tick();
  await soon(() => page.title()).toContain("approval (succeeded)");
  expect([await text("#result"), await text("#live")]).toEqual(['Result "at last"', "Live"]);
});

test("it does not refresh while it is hidden or stopped, and catches up at once", async () => {
  const { page, tick, taken } = await watch(world().mill(config));
  await page.getByRole("button", { name: "Live" }).click();
  expect(await tick()).toBe(0);
  // Headless Chromium never hides a tab.
  const setHidden = (value) =>
    page.evaluate((value) => {
      Object.defineProperty(document, "hidden", { value, configurable: true });
      document.dispatchEvent(new Event("visibilitychange"));
    }, value);
  await setHidden(true);
  await page.getByRole("button", { name: "Stopped" }).click();
  expect([await tick(), await tick()]).toEqual([0, 0]);
  await setHidden(false);
  expect(await taken()).toBe(1);
});

test("a page left alone keeps to 400,000 rows a day, and is live again once it is used", async () => {
  const { page, text, tick, taken } = await watch(world().mill(config), { at: "/jobs" });
  const rows = Number(await page.locator("main").getAttribute("data-rows"));
  const after = async (time) => {
    // The next refresh is planned when the last has ended.
    await expect
      .poll(() => page.evaluate(() => window.isPlanned), { timeout: 15_000, interval: 5 })
      .not.toBe(false);
    await page.clock.fastForward(time);
    return taken();
  };
  await page.evaluate(() => {
    const { fetch, setTimeout } = window;
    window.fetch = (...args) => Object.assign(window, { isPlanned: false }) && fetch(...args);
    window.setTimeout = (...args) =>
      Object.assign(window, { isPlanned: true }) && setTimeout(...args);
  });
  const counts = [];
  for (const _ of range(240)) counts.push(await after(360_000));
  const refreshes = counts.reduce((sum, count) => sum + count);
  expect(counts.slice(0, 30)).toEqual(Array(30).fill(1));
  expect((1 + refreshes) * rows).toBeLessThanOrEqual(400_000);
  expect((1 + refreshes) * rows).toBeGreaterThan(390_000);

  await after(5000);
  expect([await after(5000), await text("#live")]).toEqual([0, expect.stringMatching(/^As of \d/)]);
  await page.mouse.move(300, 300);
  await soon(() => text("#live")).toBe("Live");
  expect([await taken(), await tick()]).toEqual([1, 1]);
});

test("with alwaysLive, a page has no allowance to use up", async () => {
  const { page } = await visit(world().mill(config), { service: { alwaysLive: true } });
  expect(await page.locator("main").getAttribute("data-rows")).toBe("0");
});

test("it says when the service fails, cannot be reached or has ended the session", async () => {
  let isDown = false;
  const mill = world().intercepted((_operation, _request, proceed) =>
    isDown ? Promise.reject(new MillraceError("store_failed", "The disk is full.")) : proceed(),
  );
  await mill.enqueue("echo");
  const service = { auth };
  const { page, url, text, tick, follow, press, complaints } = await watch(mill, {
    service,
    at: "/jobs",
  });
  const after = async (change, expected) => {
    await change();
    await tick();
    await soon(async () => `${await text("#live")} ${await text(".notes")}`).toMatch(expected);
    expect(await text()).toContain("echo");
  };
  const setDown = (value) => () => {
    isDown = value;
  };
  await after(setDown(true), /^Stale The disk is full. This page is from/);
  await after(setDown(false), /^Live $/);
  await after(() => page.context().setOffline(true), /^Stale The service cannot be reached/);
  await after(() => page.context().setOffline(false), /^Live $/);
  expect(complaints.splice(0)).toEqual(Array(2).fill(expect.stringContaining("Failed to load")));
  await after(() => Object.assign(service, { auth: { token: "new" } }), /Your session has ended/);
  expect(await tick()).toBe(0);

  await follow("Sign in again");
  await page.getByLabel("Token").fill("new");
  await press("Sign in");
  expect(page.url()).toBe(`${url}/jobs`);
});

test("the keyboard reaches everything, and the theme follows the system until it is changed", async () => {
  const mill = world().mill(config);
  const [older] = await mill.enqueueMany("echo", [1, 2]);
  const { page, url } = await visit(mill, { colorScheme: "dark" });
  const type = async (...keys) => {
    for (const key of keys) await page.keyboard.press(key);
  };
  await type("Tab");
  const focus = await page.locator(":focus").evaluate((link) => {
    const isOnScreen = link.getBoundingClientRect().top >= 0;
    return [link.textContent, isOnScreen, getComputedStyle(link).outlineStyle];
  });
  expect(focus).toEqual(["Skip to the content", true, "solid"]);
  await type("g", "j");
  await page.waitForURL(`${url}/jobs`);
  await type("/", "g", "j");
  expect(await page.getByRole("searchbox").inputValue()).toBe("gj");
  await type("Shift+Tab", "j", "j", "k", "j", "Enter");
  await page.waitForURL(`${url}/jobs/${older.id}`);

  const isDark = () =>
    page.evaluate(() => getComputedStyle(document.body).backgroundColor.match(/\d+/)[0] < 128);
  expect(await isDark()).toBe(true);
  await page.getByRole("button", { name: "Theme" }).click();
  await page.reload();
  expect(await isDark()).toBe(false);
});

test("no script can read the session, another site's form cannot use it, and signing out ends it", async () => {
  const mill = world().mill(config);
  await mill.enqueue("echo");
  const { page, url, go, press, text, complaints } = await visit(mill);
  expect(await page.evaluate(() => document.cookie)).toBe("");
  // Another port is the same site, so the cookie is sent.
  const form = `<link rel="icon" href="${url}/assets/icon.svg"><form method="post" action="${url}/actions/pauseQueue"><button name="queue" value="default">Win</button></form>`;
  await page.goto(await listen(new Hono().get("/", (c) => c.html(form))));
  await press("Win");
  expect(await text()).toContain("not sent from this dashboard");
  expect((await mill.stats("default")).paused).toBe(false);
  complaints.length = 0;

  await go("");
  await press("Sign out");
  await go("/jobs");
  expect(await text("h1")).toBe("Sign in");
});
