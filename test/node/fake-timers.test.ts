import { expect, onTestFinished, test, vi } from "vitest";

test("fake timers that are installed before the import stall no enqueue", async () => {
  vi.resetModules();
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers().resetModules());
  const { createMillrace, defineJob } = await import("millrace");
  const { sqlite } = await import("millrace/sqlite");
  const job = defineJob({ name: "job", run() {} });
  const mill = createMillrace({ store: sqlite(":memory:"), jobs: [job] });
  await Promise.all([mill.enqueue(job), mill.enqueue(job)]);
  // This one waits a turn, since the last write was shared.
  await mill.enqueue(job);
  expect(await mill.stats("default")).toMatchObject({ ready: 3 });
  await mill.close();
});
