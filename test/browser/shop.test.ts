// With MILLRACE_SCREENSHOTS set to a folder, this also saves a picture of each page there.
import { join } from "node:path";
import { expect, test } from "vitest";
import { busyShop } from "./shop.ts";
import { PHONE, visit } from "./support.ts";

async function save(page, name, fullPage = true) {
  const folder = process.env.MILLRACE_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`), fullPage });
}

const LOOKS = {
  light: { colorScheme: "light" },
  dark: { colorScheme: "dark" },
  phone: { colorScheme: "light", viewport: PHONE },
};

test("in a busy shop, it says what is stuck and why, fits every screen, and offers the cure", {
  timeout: 240_000,
}, async () => {
  const { mill, workflow, fanOut, streamed } = await busyShop();
  const [dead] = (await mill.dead.list({ search: "gateway" })).jobs;
  const places = {
    queues: "",
    queue: "/queues/payments",
    jobs: "/jobs",
    workflow: `/jobs/${workflow}`,
    job: `/jobs/${dead.id}`,
    "fan-out": `/jobs/${fanOut}`,
    children: `/jobs/${fanOut}/children`,
    definitions: "/definitions",
    filtered: "/jobs?queue=payments&since=2020-01-01T09:30&state=dead",
    bulk: "/bulk?do=cancelJobs&queue=images&name=resize-image",
    output: `/jobs/${streamed}`,
    logs: `/jobs/${streamed}/logs`,
    dead: "/dead",
    schedules: "/schedules",
    enqueue: "/enqueue?name=send-email",
  };
  for (const [look, options] of Object.entries(LOOKS)) {
    const { page, go, overflow } = await visit(mill, options);
    for (const [name, place] of Object.entries(places)) {
      await go(place);
      expect(await overflow(), `${name}, ${look}`).toBe(0);
      await save(page, `${name}-${look}`);
    }
    if (!process.env.MILLRACE_SCREENSHOTS) continue;
    await go("/jobs");
    await page.locator("td.pick input").first().check();
    await save(page, `chosen-${look}`, false);
    await go(places.workflow);
    await page.getByRole("button", { name: "Cancel with undo" }).click();
    await save(page, `undo-${look}`, false);
    await go(places["fan-out"]);
    await page.locator("#step-1 summary").click();
    await page.getByRole("button", { name: "Rerun: import rows" }).click();
    await save(page, `rerun-${look}`, false);
  }

  const { page, text, follow, press } = await visit(mill);
  const { ready } = await mill.stats("images");
  expect(await text("#trouble-stalled-images")).toContain(
    `${ready} jobs are ready, the oldest for 11m, and nothing is taking them`,
  );
  expect(await text("#queue-images")).toContain("not draining");
  expect(await text("#queue-search")).toMatch(/working .* ~\d+m/);
  expect(await page.locator("#attention li").count()).toBe(2);
  expect(await page.locator("tbody tr").first().getAttribute("id")).toBe("queue-images");
  const { queues } = await mill.activity();
  const succeeded = queues
    .flatMap(({ points }) => points)
    .reduce((all, each) => all + each.succeeded, 0);
  expect(await text("#charts")).toContain(`succeeded ${succeeded.toLocaleString("en-US")}`);

  const before = (await mill.stats("payments")).dead;
  const outage = (await mill.dead.list({ search: "gateway", limit: 1000 })).jobs.length;
  expect(await text("#trouble-dying-payments")).toContain("charge-card: GatewayError");
  await follow("Review and retry");
  expect(await text(".groups > li >> nth=0")).toContain(
    `${outage} GatewayError: The gateway answered 503 for order …`,
  );
  await page.getByRole("button", { name: "Retry: GatewayError" }).click();
  await save(page, "question-light");
  await press("Retry them");
  expect(await text("[role=status]")).toBe(`Retrying ${outage} jobs.`);
  expect((await mill.stats("payments")).dead).toBe(before - outage);
  expect(await text()).toContain("The card for order … has expired");
  await press("Sign out");
  await save(page, "sign-in-light");
});
