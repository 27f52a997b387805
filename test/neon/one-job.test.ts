import { createMillrace, defineJob } from "millrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { newWiredDatabase } from "#store";

test("one job's whole life is three requests of one statement each, and under 4 KB", async () => {
  const { open, wire } = await newWiredDatabase();
  const job = defineJob({ name: "job", run() {} });
  const mill = createMillrace({ store: open(), jobs: [job] });
  onTestFinished(() => mill.close());
  await mill.migrate();
  const fetched = vi.spyOn(globalThis, "fetch");
  onTestFinished(() => fetched.mockRestore());

  wire.reset();
  await mill.enqueue(job, { n: 1 });
  expect(wire.requests).toBe(1);
  expect(wire.bytesSent + wire.bytesReceived).toBeLessThan(800);
  expect(await mill.drain()).toMatchObject({ succeeded: 1 });
  expect(wire.requests).toBe(3);
  expect(wire.bytesSent + wire.bytesReceived).toBeLessThan(4000);
  const bodies = fetched.mock.calls.map(([, { body }]) => Object.keys(JSON.parse(body)));
  expect(bodies).toEqual(Array(3).fill(["query", "params"]));
});
