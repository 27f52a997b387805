import { join } from "node:path";
import { createCallbackHandler, defineJob } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { world } from "../support/world.ts";
import { listen, newContext, PHONE } from "./support.ts";

test("with no script, a link shows a button, and only pressing it answers", async () => {
  const title = `Refund €42 to <b>Ada</b> for order ${"1".repeat(40)}?`;
  const links = {};
  const refund = defineJob({
    name: "refund",
    async run(_, ctx) {
      const choices = { Approve: true, Reject: false };
      Object.assign(links, await ctx.callbackUrl("decision", { title, choices }));
      return ctx.waitFor("decision");
    },
  });
  const served = {};
  const mill = world().mill({ jobs: [refund], publicUrl: () => served.origin });
  served.origin = await listen({ fetch: createCallbackHandler({ mill }) });
  const { id } = await mill.enqueue(refund);
  await mill.runUntilIdle();

  const context = await newContext({ viewport: PHONE, javaScriptEnabled: false });
  onTestFinished(() => context.close());
  const page = await context.newPage();
  const shows = async (name, heading) => {
    await page.getByRole("heading", { name: heading, exact: true }).waitFor();
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(PHONE.width);
    const folder = process.env.MILLRACE_SCREENSHOTS;
    if (folder) await page.screenshot({ path: join(folder, `callback-${name}.png`) });
  };
  for (const link of [links.Reject, links.Approve]) await page.goto(link);
  await shows("open", title);
  expect((await mill.get(id)).state).toBe("waiting");

  await page.getByRole("button", { name: "Approve" }).click();
  await shows("sent", "Your answer was sent");
  await page.emulateMedia({ colorScheme: "dark" });
  await page.goto(links.Reject);
  await shows("used", "This has already been answered");
  await mill.runUntilIdle();
  expect(await mill.result(id)).toBe(true);
});
