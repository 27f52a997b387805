import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import { createDashboard } from "millrace/dashboard";
import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { auth } from "../fixtures/service.ts";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable"];

function findChromium() {
  const { MILLRACE_CHROMIUM: given, PATH = "" } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const found = (given ? [given] : onPath).find(existsSync);
  if (found) return found;
  throw new Error(
    given
      ? `MILLRACE_CHROMIUM is ${given}, and there is no such file.`
      : `The browser tests need one of ${NAMES.join(", ")} on PATH. Install Chromium, or set MILLRACE_CHROMIUM to its path.`,
  );
}

let browser = null;
beforeAll(async () => {
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking"];
  browser = await chromium.launch({ executablePath: findChromium(), args });
});
afterAll(() => browser?.close());

export const newContext = (options) => browser.newContext(options);

/** Serves the app until the test ends, and returns its origin. */
export async function listen(app) {
  const options = { port: 0, hostname: "127.0.0.1", overrideGlobalObjects: false };
  const server = serve({ fetch: app.fetch, ...options });
  await once(server, "listening");
  onTestFinished(() => {
    server.closeAllConnections();
    server.close();
  });
  return `http://127.0.0.1:${server.address().port}`;
}

/**
 * A signed-in page on the mill's dashboard. The test fails if the page logs an error, breaks its policy,
 * opens a dialog or asks another host for anything, unless the test takes that out of `complaints`.
 */
export async function visit(
  mill,
  { token = "owner", service, at = "", isPlain, ...contextOptions } = {},
) {
  const dashboard = createDashboard(() => ({ mill, auth, ...service }));
  const app = isPlain
    ? createDashboard({ mill, auth, basePath: "/ops/queue" })
    : new Hono().route("/ops/queue", dashboard).get("/favicon.ico", (c) => c.body(null, 204));
  const origin = await listen(app);
  const context = await browser.newContext({
    viewport: { width: 1280, height: 800 },
    ...contextOptions,
  });
  context.setDefaultTimeout(15_000);
  const page = await context.newPage();
  const complaints = [];
  page.on("console", (line) => line.type() === "error" && complaints.push(line.text()));
  page.on("pageerror", (error) => complaints.push(error.message));
  page.on("dialog", (dialog) => complaints.push(`dialog: ${dialog.message()}`) && dialog.dismiss());
  page.on(
    "request",
    (request) => request.url().startsWith(origin) || complaints.push(request.url()),
  );
  onTestFinished(async () => {
    await context.close();
    expect(complaints).toEqual([]);
  });
  if (contextOptions.javaScriptEnabled !== false) await page.clock.install();

  const url = `${origin}/ops/queue`;
  const press = async (name, within = page, role = "button") => {
    const loaded = page.waitForEvent("load");
    await within.getByRole(role, { name, exact: true }).first().click();
    await loaded;
  };
  await page.goto(url + at);
  await page.getByLabel("Token").fill(token);
  await press("Sign in");
  return {
    page,
    url,
    complaints,
    press,
    go: (place) => page.goto(url + place),
    follow: (name, within) => press(name, within, "link"),
    text: async (selector = "main") =>
      (await page.locator(selector).innerText()).replace(/\s+/g, " "),
    /** Presses a button that asks first, and says yes. */
    async confirm(name, yes, within = page) {
      await within.getByRole("button", { name }).first().click();
      await press(yes);
    },
    overflow: () => page.evaluate(() => document.documentElement.scrollWidth - innerWidth),
  };
}

export const PHONE = { width: 375, height: 740 };
