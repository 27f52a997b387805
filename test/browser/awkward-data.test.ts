import { defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { range, world } from "../support/world.ts";
import { PHONE, visit } from "./support.ts";

const markup = (label) =>
  `${label}'"></textarea></title></svg><img data-injected src=x onerror=alert(1)><script>alert(2)</script>&lt;\u202e`;

test("whatever a job holds is shown as text, on every page, after a refresh too", async () => {
  const child = defineJob({ name: markup("child"), run: () => markup("result") });
  const job = defineJob({
    name: markup("name"),
    keepLogs: true,
    async run(input, ctx) {
      await ctx.progress(markup("progress"));
      ctx.log.info(markup("logged"), { note: markup("noted") });
      await ctx.step(markup("step"), () => ctx.emit(markup("emitted")).then(() => markup("saved")));
      await ctx.call(markup("call"), child);
      if (input.waits) return ctx.waitFor(markup("signal"));
      const error = new PermanentError(`${markup("message")}\u0000\ud800`, {
        cause: markup("cause"),
      });
      throw Object.assign(error, { name: markup("kind").slice(0, 100), stack: markup("stack") });
    },
  });
  const mill = world().mill({ jobs: [job, child] });
  const options = {
    key: markup("key"),
    tags: [markup("tag")],
    meta: { [markup("label")]: markup("meta") },
  };
  const dead = await mill.enqueue(
    job,
    { [markup("field")]: markup("input"), isEscaped: true },
    options,
  );
  const waiting = await mill.enqueue(job, { waits: true });
  await mill.schedules.upsert({ name: markup("schedule"), job: job.name, every: "1d" });
  await mill.signal(waiting.id, markup("untaken"), markup("sent"));
  await mill.runUntilIdle();

  const service = { auth: { tokens: [{ token: "t", name: markup("user"), scopes: ["admin"] }] } };
  const { page, go, press, text, overflow, complaints } = await visit(mill, {
    service,
    token: "t",
    viewport: PHONE,
  });
  const isText = async (...labels) => {
    const shown = await page.evaluate(() => {
      const values = [...document.querySelectorAll("input")].map(({ value }) => value);
      return document.body.textContent + values.join();
    });
    // In JSON, the quote is escaped.
    const plain = shown.replaceAll("\\u202e", "\u202e").replaceAll("\\", "");
    for (const label of labels) expect(plain).toContain(markup(label));
    expect(await page.locator("[data-injected], body script").count()).toBe(0);
    expect(await overflow(), page.url()).toBe(0);
  };
  const query = encodeURIComponent(markup("query"));
  const onItsPage = [
    "name",
    "field",
    "input",
    "key",
    "label",
    "meta",
    "step",
    "saved",
    "call",
    "tag",
    "emitted",
    "logged",
    "noted",
    "child",
  ];
  for (const [place, ...labels] of [
    ["", "name", "user"],
    ["/queues/default", "name"],
    ["/jobs", "name", "child"],
    [`/jobs/${dead.id}`, ...onItsPage, "message", "cause", "stack"],
    [`/jobs/${dead.id}/children`, "child"],
    [`/jobs/${waiting.id}`, "signal", "progress", "untaken", "sent"],
    [`/jobs/${dead.id}/output`, "emitted"],
    [`/jobs/${dead.id}/logs`, "logged", "noted"],
    [`/bulk?do=retryJobs&tag=${encodeURIComponent(markup("tag"))}`, "name", "tag"],
    ["/definitions", "name", "child"],
    [`/enqueue?name=${encodeURIComponent(job.name)}`, "name"],
    ["/dead", "name", "message"],
    ["/schedules", "schedule", "name"],
    [`/enqueue?copy=${dead.id}`, "name", "input", "key"],
    ...["/jobs", "/dead", ""].map((each) => [
      `${each}?search=${query}&name=${query}&page=${query}`,
      "query",
    ]),
    [`/jobs/${dead.id}/json`, "name", "input", "saved"],
  ]) {
    await go(place);
    await isText(...labels);
  }

  await go("/jobs");
  await mill.enqueue(markup("late"), null, { queue: "other" });
  await page.clock.fastForward(6000);
  await page.getByRole("link", { name: "late'" }).waitFor();
  await isText("late");
  await go("/schedules");
  await press(`Pause: ${markup("schedule")}`);
  expect(await text("[role=status]")).toBe(
    `Paused ${markup("schedule").replace("\u202e", "\\u202e")}.`,
  );

  // Were anything to get through, the policy would stop it.
  await page.evaluate(
    (html) => document.body.insertAdjacentHTML("beforeend", html),
    '<button id="in" onclick="alert(3)">In</button>',
  );
  await page.locator("#in").click();
  await expect
    .poll(() => complaints, { timeout: 15_000 })
    .toEqual([expect.stringContaining("Content Security Policy")]);
  complaints.length = 0;
});

test("a huge input, thousands of steps and hundreds of queues make small pages", async () => {
  const long = defineJob({
    name: "x".repeat(200),
    async run(_, ctx) {
      await Promise.all(range(2050).map((n) => ctx.step(`step ${n}`, () => n)));
      await ctx.waitFor("more");
    },
  });
  const mill = world().mill({ jobs: [long] });
  const { id } = await mill.enqueue(long, `${"y".repeat(1_000_000)}the end`);
  await mill.runUntilIdle();
  for (const n of range(220))
    await mill.enqueue(long, n, { queue: `tenant-${n}-`.padEnd(64, "z") });
  await mill.pause("tenant-99-".padEnd(64, "z"));

  const { page, go, press, follow, text, overflow } = await visit(mill);
  for (const place of ["", "/jobs", "/jobs?state=waiting", `/jobs/${id}`]) {
    await page.setViewportSize(PHONE);
    expect((await (await go(place)).body()).length, place).toBeLessThan(200_000);
    expect(await overflow(), place).toBe(0);
    await page.setViewportSize({ width: 1280, height: 800 });
    expect(await overflow(), place).toBe(0);
  }
  expect(await text("#timeline")).toMatch(/more waitFor waiting .* 2,001–2,051 of 2,051/);
  await follow("First");
  expect(await page.locator(".timeline > li").count()).toBe(100);
  await follow("See it all");
  expect(
    await page.evaluate(() =>
      JSON.parse(document.querySelector("pre").textContent).input.slice(-8),
    ),
  ).toBe("ythe end");

  await go("");
  expect(await text("tbody tr >> nth=0")).toContain("tenant-99-");
  expect(await text("#pages")).toContain("1–50 of 221");
  await page.getByRole("searchbox").fill("TENANT-21");
  await press("Filter");
  expect(await page.locator("tbody tr").count()).toBe(11);
});
