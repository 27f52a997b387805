// An expense waits three days for an answer, holding no compute. The test mill lets those days pass at once.
import { defineJob } from "millrace";
import { createTestMill } from "millrace/testing";

const expense = defineJob({
  name: "expense",
  async run({ what }: { what: string }, ctx) {
    await ctx.step("ask", () => console.log(`Approve the ${what}?`));
    const answer = await ctx.waitFor<{ isApproved: boolean }>("answer", { timeout: "3d" });
    if (answer === undefined) return `Nobody answered about the ${what}`;
    if (!answer.isApproved) return `The ${what} was refused`;
    await ctx.step("pay", () => console.log(`Paid for the ${what}`));
    return `The ${what} was approved`;
  },
});

const mill = createTestMill({ jobs: [expense] });
const train = await mill.enqueue(expense, { what: "train" });
const yacht = await mill.enqueue(expense, { what: "yacht" });
await mill.drain();

await mill.clock.advance("1d");
// In an app, this is what the handler of the link in the request does.
await mill.signal(train.id, "answer", { isApproved: true });
await mill.drain();
console.log(await mill.result(train.id));

await mill.clock.advance("2d");
await mill.drain();
console.log(await mill.result(yacht.id));
await mill.close();
