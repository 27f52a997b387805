import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";

test("a suspect's turn holds back the other mills of its process", async () => {
  const order = [];
  const gate = Promise.withResolvers();
  const job = defineJob({
    name: "job",
    async run(name) {
      order.push(`start ${name}`);
      if (name === "suspect") await gate.promise;
      order.push(`end ${name}`);
    },
  });
  const stores = [sqlite(":memory:"), sqlite(":memory:")];
  const [first, second] = stores.map((store) => createMillrace({ store, jobs: [job] }));
  onTestFinished(async () => void (await Promise.all([first.close(), second.close()])));
  const { id } = await first.enqueue(job, "suspect");
  await second.enqueue(job, "other");
  // Two losses make a suspect, and four shared ones a turn that outlasts any slowness of this test.
  const request = { queue: "default", leaseFor: 0, acks: [], retries: [], limit: 1, maxBytes: 1e6 };
  for (const lease of ["a", "b", "u-1", "u-2", "u-3", "u-4"]) {
    await stores[0].claim({ ...request, lease, extensions: [] });
    await stores[0].extend({ ...request, extensions: [{ id, lease, countsIfLost: false }] });
  }
  const drains = [first.drain()];
  await vi.waitFor(() => expect(order).toEqual(["start suspect"]), { timeout: 20_000 });
  const claim = vi.spyOn(stores[1], "claim");
  drains.push(second.drain());
  await vi.waitFor(() => expect(claim).toHaveResolved(), { timeout: 20_000 });
  gate.resolve();
  await Promise.all(drains);
  expect(order).toEqual(["start suspect", "end suspect", "start other", "end other"]);
});
