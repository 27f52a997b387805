import { expect, test } from "vitest";
import { config } from "../fixtures/service.ts";
import { range, world } from "../support/world.ts";
import { visit } from "./support.ts";

test("a tag leads to its jobs, times narrow them, and a copy keeps the tags", async () => {
  const mill = world().mill(config);
  const tags = ["customer:7 & co", "urgent"];
  const old = await mill.enqueue("echo", "old", { tags });
  await mill.clock.advance("2h");
  await mill.enqueue("echo", "new", { tags });
  await mill.enqueue("echo", "other");
  const { page, go, follow, press } = await visit(mill, { at: `/jobs/${old.id}` });
  const inputs = () => page.locator("td.wide code").allInnerTexts();
  await follow(tags[0]);
  expect(await inputs()).toEqual(['"new"', '"old"']);
  await page.getByLabel("Time", { exact: true }).selectOption("1h");
  await press("Filter");
  expect(await inputs()).toEqual(['"new"']);

  await go("/jobs");
  await page.getByText("Exact times and key").click();
  const hourAgo = new Date(mill.clock.now() - 3_600_000).toISOString().slice(0, 16);
  await page.getByLabel("Before").fill(hourAgo);
  await press("Filter");
  expect(await inputs()).toEqual(['"old"']);
  expect(await page.getByLabel("Before").inputValue()).toBe(hourAgo);
  await go(`/enqueue?copy=${old.id}`);
  await press("Enqueue");
  expect((await mill.list()).jobs[0].tags).toEqual(tags);
});

test("rows are chosen by keyboard, and only those that the action applies to are hit", async () => {
  const mill = world().mill(config);
  await mill.enqueue("echo");
  await mill.runUntilIdle();
  await mill.enqueueMany("echo", range(3));
  const { page, press, text } = await visit(mill, { at: "/jobs" });
  expect(await page.getByRole("button", { name: "Cancel…" }).count()).toBe(0);
  await page.getByLabel("Choose all").check();
  for (const key of "jx") await page.keyboard.press(key);
  await press("Cancel…");
  expect(await text()).toMatch(/Cancel 2 jobs\? 2 ready Of the 3 chosen, 1 is left out/);
  await press("Cancel them");
  expect(await text("[role=status]")).toBe("Cancelled 2 jobs.");
  const states = (await mill.list()).jobs.map(({ state }) => state);
  expect(states).toEqual(["ready", "cancelled", "cancelled", "succeeded"]);
});

test("without scripts, all that match are taken slice by slice, but not a job that came later", async () => {
  const mill = world().mill(config);
  const options = { tags: ["batch:1"], delay: "1d" };
  await mill.enqueueMany("approval", range(1010), options);
  await mill.enqueue("approval", "untagged", { delay: "1d" });
  const at = "/jobs?tag=batch:1";
  const { page, press, text, complaints } = await visit(mill, { at, javaScriptEnabled: false });
  await press("Cancel…");
  expect(await text()).toMatch(/Cancel more than 1,000 jobs\?.* Tag batch:1/);
  await mill.clock.advance("1s");
  const late = await mill.enqueue("approval", "late", { tags: options.tags });
  await press("Cancel them");
  expect(await text("[role=status]")).toBe("Cancelled 1,000 jobs so far, and more may match.");
  await press("Continue");
  expect(await text("[role=status]")).toBe("Cancelled 1,010 jobs.");
  expect(await mill.stats("default")).toMatchObject({ cancelled: 1010, scheduled: 1, ready: 1 });

  await press("Signal…");
  await page.getByLabel("Signal").fill("approved");
  await page.getByLabel("Value").fill("yes");
  await press("Signal it");
  expect(await text("main [role=alert]")).toContain("The value is not JSON");
  complaints.length = 0;
  await page.getByLabel("Value").fill('"yes"');
  await press("Try again");
  await mill.runUntilIdle();
  expect(await mill.result(late.id)).toBe("yes");
});
