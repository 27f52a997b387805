import { defineJob, group, PermanentError } from "millrace";
import { describe, expect, test } from "vitest";
import { config } from "../fixtures/service.ts";
import { range, world } from "../support/world.ts";
import { visit } from "./support.ts";

describe.each([true, false])("with scripts: %s", (javaScriptEnabled) => {
  const open = async (options) => {
    const mill = world().mill(config);
    return { mill, ...(await visit(mill, { javaScriptEnabled, ...options })) };
  };

  test("a job is enqueued, run now, signalled and copied", async () => {
    const { mill, page, press, follow, text } = await open();
    expect(await text()).toContain("No queues yet");
    await follow("Enqueue one here");
    await page.getByLabel("Job", { exact: true }).fill("approval");
    await page.getByLabel("Input").fill('{"order": 7, "note": "café & co"}');
    await page.getByLabel("Delay").fill("2h");
    await page.getByLabel("Priority").fill("-3");
    await press("Enqueue");
    expect(await text("#standing")).toContain("Due in 2h");
    const [{ id, input, priority }] = (await mill.list()).jobs;
    expect([input, priority]).toEqual([{ order: 7, note: "café & co" }, -3]);

    await press("Run now");
    await mill.runUntilIdle();
    await page.reload();
    expect(await page.getByRole("status").count()).toBe(0);
    expect(await text("#standing")).toBe("Waiting for the signal approved.");
    await page.getByLabel("Value").fill('{"by": "ada"}');
    await press("Send");
    await mill.runUntilIdle();
    expect(await mill.result(id)).toEqual({ by: "ada" });

    await follow("Enqueue a copy");
    await press("Enqueue");
    expect((await mill.list()).jobs.map((job) => job.input)).toEqual([input, input]);
  });

  test("a queue is paused and resumed, and a job cancelled only once that is confirmed", async () => {
    const { mill, page, go, press, confirm, text } = await open();
    const { id } = await mill.enqueue("echo");
    await go("");
    await press("Pause: default");
    expect(await text("#attention")).toContain("will wait until it is resumed");
    await go(`/jobs/${id}`);
    expect(await text("#standing")).toContain("Its queue, default, is paused");

    await page.getByRole("button", { name: "Cancel", exact: true }).click();
    // The safe answer has the focus.
    await page.keyboard.press("Enter");
    expect(await page.getByRole("alertdialog").count()).toBe(0);
    const behind = await page.getByRole("link", { name: "Enqueue a copy" }).boundingBox();
    await page.getByRole("button", { name: "Cancel", exact: true }).click();
    await page.mouse.click(behind.x + 5, behind.y + 5);
    expect(await page.getByRole("alertdialog").count()).toBe(0);
    expect((await mill.get(id)).state).toBe("ready");
    await confirm("Cancel", "Cancel the job");
    expect((await mill.get(id)).state).toBe("cancelled");
    await press("Retry");
    await go("/queues/default");
    await press("Resume: default");
    expect((await mill.runUntilIdle()).succeeded).toBe(1);
  });
});

test("a refused form says why and keeps what was typed, and a double click enqueues once", async () => {
  const mill = world().mill(config);
  const { page, press, text, complaints } = await visit(mill, { at: "/enqueue" });
  await page.getByLabel("Job", { exact: true }).fill("greet");
  for (const [input, reason] of [
    ["\n{to: </textarea>}", "The input is not JSON"],
    ['{"to": 12345678901234567891}', "too large to keep exactly"],
    ['{"to": 7}', "expected string"],
  ]) {
    await page.getByLabel("Input").fill(input);
    await press("Enqueue");
    expect(await text("main [role=alert]")).toContain(reason);
    expect(await page.getByLabel("Input").inputValue()).toBe(input);
    expect(complaints.splice(0)).toEqual([expect.stringContaining("status of 400")]);
  }
  await page.getByLabel("Input").fill('{"to": "ada"}');
  const stopped = await page.locator("main form").evaluate((form) => {
    const seen = [];
    addEventListener("submit", (event) => seen.push(event.defaultPrevented));
    form.requestSubmit();
    form.requestSubmit();
    return seen;
  });
  await page.waitForURL(/\/jobs\//);
  expect([stopped, mill.enqueued().length]).toEqual([[false, true], 1]);
});

test("jobs are filtered, searched and paged, and an id leads to its job", async () => {
  const mill = world().mill(config);
  await mill.enqueueMany("echo", range(60));
  const { id } = await mill.enqueue("doomed", "a needle");
  await mill.runUntilIdle();
  await mill.enqueue("greet", { to: "Needle" });
  const { page, url, go, press, follow, text } = await visit(mill, { at: "/jobs?name=echo" });
  const names = () => page.locator("td.lead a").allInnerTexts();
  expect(await names()).toEqual(Array(50).fill("echo"));
  await follow("Next page");
  expect(await names()).toEqual(Array(10).fill("echo"));

  await go("/jobs");
  await page.getByRole("searchbox").fill("needle");
  await press("Filter");
  expect(await names()).toEqual(["greet", "doomed"]);
  await follow("dead");
  expect(await names()).toEqual(["doomed"]);
  await page.getByLabel("Queue").selectOption("emails");
  await press("Filter");
  expect(await text()).toContain("No job matches");
  await page.getByRole("searchbox").fill(` ${id} `);
  await press("Filter");
  expect(page.url()).toBe(`${url}/jobs/${id}`);
  expect(await text("#errors")).toContain("PermanentError: No luck");
});

test("dead jobs beyond those grouped are owned up to, and go with their group", async () => {
  const fail = defineJob({ name: "fail", run: (why) => Promise.reject(new PermanentError(why)) });
  const mill = world().mill({ jobs: [fail] });
  await mill.enqueueMany(fail, ["Old", ...range(1010).map((n) => `Late by ${n}s`), "New"]);
  await mill.runUntilIdle();
  const { page, go, follow, confirm, text } = await visit(mill, { at: "/dead" });
  expect(await text("#extent")).toContain("only the newest 1,000 dead jobs");
  await follow("Look at older ones");
  expect(await page.locator(".total").allInnerTexts()).toEqual(["11", "1"]);
  await go("/dead");
  await confirm("Delete: PermanentError: Late", "Delete them");
  expect(await text("[role=status]")).toBe("Deleted 1,010 jobs.");
  await confirm("Retry all", "Retry them");
  expect(await text()).toContain("No dead jobs");
  expect(await mill.stats("default")).toMatchObject({ dead: 0, ready: 2 });
});

test("schedules show their next runs, and are run, paused and resumed whatever their names", async () => {
  const mill = world().mill(config);
  const { page, go, press, text } = await visit(mill, { at: "/schedules" });
  expect(await text()).toContain("No schedules");
  const names = ["..", "50%/a?b#c"];
  for (const name of names) await mill.schedules.upsert({ name, job: "echo", every: "1d" });
  for (const name of names) {
    await go("/schedules");
    const times = page.getByRole("row", { name }).locator("time");
    const next = Number((await mill.schedules.get(name)).nextRunAt);
    expect(await times.evaluateAll((all) => all.map((each) => Date.parse(each.dateTime)))).toEqual(
      range(3).map((days) => next + days * 86_400_000),
    );
    await press(`Pause: ${name}`);
    expect((await mill.schedules.get(name)).paused).toBe(true);
    await press(`Resume: ${name}`);
    await press(`Run now: ${name}`);
    expect(await text("#meta")).toContain(name);
  }
  await mill.clock.advance("2d");
  await visit(mill, { at: "/schedules" }).then(async (later) =>
    expect(await later.text()).toContain("late"),
  );
});

test("a failed workflow shows the step and the child to blame", async () => {
  const child = defineJob({
    name: "child",
    queue: "children",
    run: (n) => (n === 17 ? Promise.reject(new PermanentError("Unlucky")) : n),
  });
  const parent = defineJob({
    name: "parent",
    async run(_, ctx) {
      await ctx.step("prepare", () => "all set");
      await ctx.call("fan out", group(range(30).map((n) => child.with(n))));
    },
  });
  const mill = world().mill({ jobs: [parent, child] });
  const { id } = await mill.enqueue(parent);
  await mill.runUntilIdle({ fastForward: true });
  const { page, url, follow, text } = await visit(mill, { at: `/jobs/${id}` });
  await page.locator("#step-0 summary").click();
  expect(await text("#step-0")).toContain('"all set"');
  expect(await text("#step-1")).toMatch(/fan out call failed .*Unlucky.* child dead/);
  await follow("All 30 children");
  expect(await text("#pages")).toContain("1–25 of 30");
  await follow("child", page.getByRole("row", { name: "Unlucky" }));
  await follow(id);
  expect(page.url()).toBe(`${url}/jobs/${id}`);

  const held = await visit(mill, { token: "default-only", at: `/jobs/${id}/children` });
  expect(await held.text()).toContain("Not shown: 25 children");
});

test("it tells lost leases, failing attempts, overdue work and a backlog from a healthy wait", async () => {
  const flaky = defineJob({
    name: "flaky",
    queue: "flaky",
    retry: { base: "1h" },
    run: () => Promise.reject(new Error("No route")),
  });
  const quick = defineJob({ name: "quick", run() {} });
  const here = world();
  const rate = { limit: 1, per: "1h" };
  const mill = here.mill({ jobs: [flaky, quick], queues: { slow: { rate } } });
  await mill.enqueueMany(quick, [1, 2], { queue: "crashed" });
  await here.abandon({ queue: "crashed" });
  await mill.enqueue(quick, 1, { queue: "overdue", delay: "1m" });
  await mill.enqueue(quick, 1, { queue: "patient", delay: "1d" });
  await mill.enqueueMany(quick, range(3), { queue: "slow" });
  await mill.drain("slow");
  await mill.clock.advance("10m");
  await mill.enqueue(quick, 1, { queue: "fresh" });
  await mill.enqueueMany(flaky, range(4));
  await mill.drain("flaky");

  const { page, press, text } = await visit(mill);
  const troubles = await page
    .locator("#attention li")
    .evaluateAll((all) => all.map(({ id }) => id));
  expect(troubles).toEqual(
    ["leases-crashed", "failing-flaky", "stalled-overdue", "behind-slow"].map(
      (each) => `trouble-${each}`,
    ),
  );
  expect(await text("#trouble-failing-flaky")).toMatch(/100% .* flaky: No route/);
  expect(await text("#trouble-stalled-overdue")).toContain("Work has been due for 9m");
  expect(await text("#trouble-behind-slow")).toContain("Its limits may be holding it back");
  await press("Sweep now");
  expect(await text("[role=status]")).toBe("Swept, and recovered 2 jobs.");
  expect(await page.locator("#trouble-leases-crashed").count()).toBe(0);
});
