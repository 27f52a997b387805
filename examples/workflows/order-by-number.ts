// A payment webhook and a support desk know only an order's number, and reach its workflow by a tag.
// They use a producer, so their code holds neither the handlers nor the engine.
import { DatabaseSync } from "node:sqlite";
import { createMillrace, createProducer, defineJob, PermanentError } from "millrace";
import { sqlite } from "millrace/sqlite";

const order = defineJob({
  name: "order",
  undoOnCancel: true,
  async run({ number }: { number: number }, ctx) {
    await ctx.step("reserve", () => console.log(`Reserved stock for ${number}`), {
      undo: () => console.log(`Released the stock of ${number}`),
    });
    const payment = await ctx.waitFor<{ cents: number }>("paid", { timeout: "1d" });
    if (!payment) throw new PermanentError(`Order ${number} was never paid`);
    await ctx.step("book", () => console.log(`Booked ${payment.cents} cents for ${number}`), {
      undo: () => console.log(`Refunded ${number}`),
    });
    await ctx.waitFor("shipped");
  },
});

const db = new DatabaseSync(":memory:");
const mill = createMillrace({ store: sqlite(db), jobs: [order] });
const shop = createProducer<[typeof order]>({ store: sqlite(db) });

const tagOf = (number: number): string => `order:${number}`;

async function onPayment(event: { id: string; order: number; cents: number }): Promise<void> {
  const { count } = await shop.signalAll(
    { tag: tagOf(event.order) },
    "paid",
    { cents: event.cents },
    { idempotencyKey: event.id },
  );
  if (count === 0) console.log(`No order took ${event.id}`);
}

for (const number of [1001, 1002]) {
  await shop.enqueue("order", { number }, { tags: [tagOf(number)] });
  await mill.drain();
}

// Payment services may deliver an event twice.
const event = { id: "event-1", order: 1001, cents: 4200 };
await onPayment(event);
await onPayment(event);
await mill.drain();

await shop.cancelAll({ tag: tagOf(1001) });
await mill.drain();

for (const number of [1001, 1002]) {
  const { jobs } = await mill.list({ tag: tagOf(number) });
  console.log(`Order ${number}: ${jobs[0]?.state}`);
}
await Promise.all([shop.close(), mill.close()]);
