// An order is paid for once and recorded once, and gets a receipt. If it cannot be recorded, it is refunded.
import { sql } from "drizzle-orm";
import { drizzle } from "drizzle-orm/libsql";
import { integer, sqliteTable, text } from "drizzle-orm/sqlite-core";
import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";

interface Order {
  id: string;
  item: string;
  cents: number;
}

const db = drizzle(":memory:");
const sales = sqliteTable("sales", { item: text(), cents: integer(), payment: text() });
await db.run(sql`CREATE TABLE sales (item text UNIQUE, cents integer, payment text)`);

// Stands in for a payment service. Like a real one, it charges once for each key.
const payments = new Map<string, string>();
function charge(cents: number, key: string): string {
  if (!payments.has(key)) {
    payments.set(key, `payment-${payments.size + 1}`);
    console.log(`Charged ${cents}`);
  }
  return payments.get(key) as string;
}

const renderReceipt = defineJob({
  name: "render-receipt",
  run: ({ id, item, cents }: Order) => `Receipt ${id}: ${item}, $${(cents / 100).toFixed(2)}`,
});

const placeOrder = defineJob({
  name: "place-order",
  async run(order: Order, ctx) {
    const { item, cents } = order;
    const payment = await ctx.step("charge", (step) => charge(cents, step.idempotencyKey), {
      undo: (payment) => console.log(`Refunded ${payment}`),
    });
    await ctx.step(
      "record",
      (step) => step.writeOnSuccess([db.insert(sales).values({ item, cents, payment })]),
      {
        retry: { attempts: 1 },
      },
    );
    const receipt = await ctx.call("receipt", renderReceipt, order);
    await ctx.step("email", () => console.log(`Emailed "${receipt}"`));
  },
});

const mill = createMillrace({ store: sqlite(db.$client), jobs: [placeOrder, renderReceipt] });
// The second order is for a seat that the first has taken.
for (const id of ["A", "B"]) {
  const job = await mill.enqueue(
    placeOrder,
    { id, item: "seat 12", cents: 4500 },
    { idempotencyKey: id },
  );
  await mill.drain();
  console.log(`Order ${id}: ${(await mill.get(job.id))?.state}`);
}
console.log(`Sales: ${await db.$count(sales)}`);
await mill.close();
