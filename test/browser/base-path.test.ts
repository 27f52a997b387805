import { Hono } from "hono";
import { createDashboard } from "millrace/dashboard";
import { expect, test } from "vitest";
import { auth, config } from "../fixtures/service.ts";
import { world } from "../support/world.ts";
import { listen, visit } from "./support.ts";

test("as a plain fetch handler under a basePath, it signs in, acts and refreshes", async () => {
  const mill = world().mill(config);
  await mill.enqueue("echo", 1);
  const { page, url, press, follow, text } = await visit(mill, { isPlain: true });
  await follow("default");
  await press("Pause: default");
  expect(page.url()).toBe(`${url}/queues/default`);
  expect((await mill.stats("default")).paused).toBe(true);

  await follow("Jobs");
  await mill.enqueue("sum", [1]);
  await page.clock.runFor(5000);
  await expect.poll(() => text(), { timeout: 15_000 }).toContain("sum");
  await press("Sign out");
  expect(page.url()).toBe(`${url}/sign-in`);
});

test("the sign-in page asks for a basePath only when the path was cut", async () => {
  const mill = world().mill(config);
  const { page } = await visit(mill);
  const tab = await page.context().newPage();
  const dashboard = createDashboard({ mill, auth });
  const cutting = new Hono().mount("/cut", (request) => dashboard.fetch(request));
  const advice = tab.getByText("stylesheet did not load");

  await tab.goto(`${await listen(cutting)}/cut`);
  expect(await advice.isVisible()).toBe(true);

  await tab.goto(`${await listen(dashboard)}/dead`);
  expect([await advice.count(), await advice.isVisible()]).toEqual([1, false]);
  await tab.getByLabel("Token").fill("owner");
  await tab.getByRole("button", { name: "Sign in" }).click();
  await expect.poll(() => tab.title(), { timeout: 15_000 }).toContain("Dead jobs");
});
