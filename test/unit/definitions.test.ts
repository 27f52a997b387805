import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";

const run = () => {};

test.each([
  [{ run }, /job's name must be text/],
  [{ name: "a\nb", run }, /no control character/],
  [{ name: "a" }, /"a": run must be a function/],
  [{ name: "a", run, retries: 3 }, /no option "retries"/],
  [{ name: "a", run, retry: 3 }, /retry must be an object/],
  [{ name: "a", run, retry: { attempts: 0 } }, /retry.attempts must be/],
  [{ name: "a", run, retry: { backoff: "linear" } }, /retry.backoff must be/],
  [{ name: "a", run, retry: { jitter: 2 } }, /retry.jitter must be/],
  [{ name: "a", run, timeout: 0 }, /timeout must be between 1 ms/],
  [{ name: "a", run, input: {} }, /Standard Schema/],
])("defineJob refuses %j", (options, message) => {
  expect(() => defineJob(options)).toThrow(message);
});

test.each([
  [{ store: "file:jobs.db" }, /store must be a store/],
  [{ jobs: [{ name: "a", run }] }, /jobs\[0\] must be made by defineJob/],
  [{ queues: { a: { concurrency: 0 } } }, /queues\["a"\].concurrency/],
  [{ queues: ["a"] }, /keyed by queue name/],
  [{ hooks: { onFail: run } }, /no option "onFail"/],
  [{ middleware: [run] }, /middleware\[0\] must be/],
  [{ log: run }, /log must be/],
])("createMillrace refuses %j", (options, message) => {
  expect(() => createMillrace({ store: sqlite(":memory:"), ...options })).toThrow(message);
});

test("a hand-made, asynchronous Standard Schema works", async () => {
  const validate = async (value) =>
    value > 0 ? { value } : { issues: [{ message: "too low", path: [{ key: 0 }] }] };
  const job = defineJob({
    name: "a",
    input: { "~standard": { version: 1, vendor: "x", validate } },
    run,
  });
  const mill = createMillrace({ store: sqlite(":memory:") });
  expect((await mill.enqueue(job, 1)).created).toBe(true);
  await expect(mill.enqueue(job, 0)).rejects.toThrow("input[0]: too low");
});

test("the default log is a line of JSON, with no control character for a terminal to obey", async () => {
  const info = vi.spyOn(console, "info").mockImplementation(() => {});
  onTestFinished(() => info.mockRestore());
  const text = "\u001b[2J\u009b2J\n";
  const job = defineJob({ name: "a", run: (_input, ctx) => ctx.log.info(text, { big: 1n }) });
  const mill = createMillrace({ store: sqlite(":memory:"), jobs: [job] });
  await mill.enqueue(job);
  await mill.drain();
  const [[line]] = info.mock.calls;
  expect(line).not.toMatch(/\p{Cc}/u);
  expect(JSON.parse(line)).toMatchObject({ level: "info", message: text, big: "1", job: "a" });
});
