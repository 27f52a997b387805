// An hour in the life of a shop, run for real on a test clock. Towards its end, several things go wrong.
import { defineJob, PermanentError } from "millrace";
import * as z from "zod";
import { range, world } from "../support/world.ts";

const DAY = 86_400_000;
const TICK = 30_000;
const TICKS = 124;
const BLURB =
  "A cast-iron pan that goes from hob to oven to table. Buyers praise its even heat, and a handle " +
  "that stays cool for longer than most.\n\nWash it by hand, and oil it now and then.";

class GatewayError extends Error {
  name = "GatewayError";
}

export async function busyShop() {
  const { clock, sleep, mill: openMill } = world();
  // Always from ten in the morning, so that the same schedules fire.
  await clock.advance(DAY - (clock.now() % DAY) + (10 * DAY) / 24);
  let seed = 7;
  const random = () => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed / 2_147_483_647;
  };
  // Jobs that end together are settled together, which keeps the hour quick to run.
  const endings = new Map();
  const work = (usual) => {
    const ms = random() < 0.05 + 0.1 * random() ? usual * 2 : usual;
    const end = clock.now() + ms;
    if (!endings.has(end)) endings.set(end, sleep(ms));
    return endings.get(end);
  };
  let tick = 0;
  let order = 48_200;

  const email = defineJob({
    name: "send-email",
    queue: "emails",
    input: z.object({ to: z.email(), template: z.enum(["receipt", "welcome"]).optional() }),
    retry: { base: "20s" },
    async run({ to }) {
      await work(250);
      if (random() < 0.012) throw new Error("The mail server closed the connection");
      return { delivered: to };
    },
  });
  const charge = defineJob({
    name: "charge-card",
    queue: "payments",
    tags: ({ order }) => [`order:${order}`],
    input: z.object({ order: z.int().positive(), currency: z.string().default("GBP") }),
    retry: { attempts: 3, base: "40s" },
    async run({ order }) {
      const isDown = tick > 72 && tick < 92;
      await work(isDown ? 4000 : 900);
      if (isDown) throw new GatewayError(`The gateway answered 503 for order ${order}`);
      if (order % 401 === 0) throw new PermanentError(`The card for order ${order} has expired`);
      return { charge: `ch_${order.toString(36)}` };
    },
  });
  const index = defineJob({ name: "index-product", queue: "search", run: () => work(80) });
  const resize = defineJob({ name: "resize-image", queue: "images", run: () => work(1500) });
  const report = defineJob({ name: "sales-report", queue: "reports", run: () => work(2000) });
  const fulfil = defineJob({
    name: "fulfil-order",
    tags: ({ order }) => [`order:${order}`, "customer:311"],
    queue: "orders",
    retry: { base: "20s" },
    async run({ order }, ctx) {
      const reserve = () => work(9000).then(() => ({ warehouse: "Leeds" }));
      await ctx.step("reserve stock", reserve, { undo: () => work(100) });
      await ctx.call("take payment", charge, { order });
      await ctx.step("book courier", async ({ attempt }) => {
        await work(4000);
        if (attempt === 1) throw new Error("The courier's API timed out");
        return { tracking: `GB${order}` };
      });
      await ctx.sleep("cooling-off", "1m");
      await ctx.call("send receipt", email, { to: "ada@example.com", order });
      return ctx.waitFor("packed", { timeout: "2d" });
    },
  });
  const importRow = defineJob({
    name: "import-row",
    keepFor: "1d",
    queue: "orders",
    async run({ row }) {
      await work(250);
      if (row === 17) throw new PermanentError("Row 17 has no price");
    },
  });
  const catalogue = defineJob({
    name: "import-catalogue",
    queue: "orders",
    async run(_, ctx) {
      const rows = await ctx.step("download", () => work(2000).then(() => 30));
      const over = range(rows).map((row) => ({ row }));
      await ctx.call("import rows", { map: { job: "import-row" }, over, onFailure: "collect-all" });
      await ctx.step("publish", () => work(900));
    },
  });
  const describe = defineJob({
    name: "describe-product",
    queue: "orders",
    keepLogs: true,
    keepFor: "1d",
    async run({ sku }, ctx) {
      await ctx.step("find reviews", async () => {
        ctx.log.info("Searching the reviews", { sku });
        await work(900);
        await ctx.emit({ reviews: 214, stars: 4.6 });
      });
      await ctx.step("write", async () => {
        ctx.log.warn("The first model is busy, so the second is used", { status: 429 });
        for (const word of BLURB.split(/(?<= )/)) await ctx.emit(word);
        await work(2000);
      });
      ctx.log.info("Saved the description");
    },
  });
  const mill = openMill({
    jobs: [email, charge, index, resize, report, fulfil, importRow, catalogue, describe],
    queues: {
      emails: { concurrency: 50 },
      payments: { concurrency: 30 },
      search: { rate: { limit: 20, per: "30s" } },
    },
    schedules: [
      {
        name: "morning report",
        job: "sales-report",
        cron: "0 7 * * 1-5",
        timezone: "Europe/London",
      },
      { name: "refresh best sellers", job: "index-product", every: "15m" },
      {
        name: "nightly digest",
        job: "send-email",
        cron: "30 2 * * *",
        input: { to: "team@example.com" },
      },
    ],
  });

  const some = (usual, input) =>
    range(Math.round(usual * (0.75 + 0.25 * Math.sin(tick / 13) + 0.3 * random()))).map(input);

  let [workflow, fanOut, streamed] = [null, null, null];
  for (; tick < TICKS; tick++) {
    await mill.enqueueMany(
      email,
      some(26, () => ({ to: `customer${order % 977}@example.com`, template: "receipt" })),
    );
    await mill.enqueueMany(
      charge,
      some(7, () => ({ order: order++, amount: 1999, currency: "GBP" })),
    );
    await mill.enqueueMany(
      index,
      some(tick > 114 && tick < 121 ? 50 : 8, (n) => ({ sku: `SKU-${tick}-${n}` })),
    );
    await mill.enqueueMany(
      resize,
      some(4, (n) => ({ file: `uploads/${tick}-${n}.jpg`, width: 1200 })),
    );
    if (tick === 113) {
      const input = {
        order: order++,
        items: [{ sku: "SKU-204", quantity: 2 }],
        customer: "ada@example.com",
      };
      workflow = await mill.enqueue(fulfil, input, {
        key: "customer-311",
        meta: { source: "checkout" },
      });
    }
    if (tick === 121) await mill.signal(workflow.id, "gift-note", { text: "Happy birthday!" });
    if (tick === 0)
      fanOut = await mill.enqueue(catalogue, { file: "spring.csv" }, { keepFor: "1d" });
    if (tick === 120) streamed = await mill.enqueue(describe, { sku: "SKU-204" });
    const lag = Math.round(100 + 500 * random());
    await clock.advance(lag);
    // The consumer of images stops.
    const queues = ["emails", "payments", "search", "orders", ...(tick < 100 ? ["images"] : [])];
    for (const queue of queues) void mill.drain(queue, { budget: "20s" });
    // The last ones are caught at work.
    await clock.advance(tick < TICKS - 1 ? TICK - lag : 100);
    if (tick % 10 === 0) await mill.sweep();
  }
  return { mill, workflow: workflow.id, fanOut: fanOut.id, streamed: streamed.id };
}
