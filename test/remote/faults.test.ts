// The faults of behaviour/outages.test.ts, made on the wire so that the real driver meets them.
import { inspect } from "node:util";
import { createMillrace, defineJob } from "millrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { newWiredDatabase } from "#store";
import { eventually } from "../support/child.ts";
import { failure, range, recordingLogger, world } from "../support/world.ts";

async function setUp() {
  const { open, wire } = await newWiredDatabase();
  const runs = [];
  const job = defineJob({ name: "job", run: (n) => runs.push(n) });
  const mill = createMillrace({ store: open(), jobs: [job], log: recordingLogger() });
  onTestFinished(() => mill.close());
  await mill.migrate();
  const runFifteen = async () => {
    const enqueued = await mill.enqueueMany(job, range(15));
    expect(enqueued.filter((each) => each.created)).toHaveLength(15);
    expect([(await mill.drain()).succeeded, runs]).toEqual([15, range(15)]);
    expect(await mill.stats("default")).toMatchObject({ succeeded: 15, running: 0, ready: 0 });
  };
  return { mill, wire, runFifteen };
}

const CALLS = { "an enqueue": 0, "a claim": 1, "an ack": 2 };

test.each(Object.keys(CALLS))(
  "%s commits and its reply is dropped: each job runs once",
  async (call) => {
    const { wire, runFifteen } = await setUp();
    const before = wire.requests;
    wire.spoil("drop", { after: CALLS[call] });
    await runFifteen();
    expect(wire.requests - before).toBeGreaterThan(4);
  },
);

test.each(Object.keys(CALLS))(
  "%s commits and then hangs: the client hangs up, and each job runs once",
  async (call) => {
    const { wire, runFifteen } = await setUp();
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true });
    onTestFinished(() => vi.useRealTimers());
    wire.spoil("hang", { after: CALLS[call] });
    const finished = runFifteen();
    await eventually(() => expect(wire.hung.size).toBe(1));
    vi.advanceTimersByTime(11_000);
    await finished;
    await eventually(() => expect(wire.hung.size).toBe(0));
  },
);

test("replies that are merely slow are waited for", async () => {
  const { wire, runFifteen } = await setUp();
  wire.delay = 50;
  await runFifteen();
});

test("every request is cut off for 5 s while 8 jobs finish: reported, and nothing is lost", async () => {
  const { open, wire } = await newWiredDatabase();
  const { mill, clock, sleep } = world(open);
  const [runs, errors] = [[], []];
  const job = defineJob({ name: "job", run: (n) => runs.push(n) && sleep(1000) });
  const m = mill({
    jobs: [job],
    queues: { default: { concurrency: 8, lease: "2s" } },
    hooks: { onError: (error) => errors.push(error) },
  });
  await m.enqueueMany(job, range(12));
  const drained = m.drain();
  await clock.advance(0);
  wire.isDown = true;
  await clock.advance("5s");
  wire.isDown = false;
  await clock.advance("3s");
  expect([await drained, runs]).toMatchObject([{ succeeded: 12, lost: 0 }, range(12)]);
  expect(errors[0]).toMatchObject({ code: "store_unavailable", cause: expect.any(Error) });
});

test("a reply lost in the middle of migrating is harmless", async () => {
  for (const after of range(4)) {
    const { open, wire } = await newWiredDatabase();
    const mill = createMillrace({ store: open() });
    wire.spoil("drop", { after });
    await mill.enqueue("job");
    expect((await mill.stats("default")).ready).toBe(1);
    await mill.close();
  }
});

test("a connection that is cut is described, and not only as a failed fetch", async () => {
  const { open, wire } = await newWiredDatabase();
  const store = open();
  wire.isDown = true;
  expect((await failure(store.queues())).message).toMatch(/closed|terminated|ECONNRESET/);
  await store.close();
});

test("a wrong password that is a word of the server's message is still known for one", async () => {
  const store = (await newWiredDatabase()).withSecret("password");
  expect((await failure(store.queues())).code).toBe("store_failed");
  await store.close();
});

test("a wrong password or token fails at once, keeps its cause, and is never shown", async () => {
  const { withSecret } = await newWiredDatabase();
  const store = withSecret("hunter2-hunter2");
  const tries = vi.spyOn(store, "enqueue");
  const error = await failure(createMillrace({ store }).enqueue("job"));
  expect(error).toMatchObject({ code: "store_failed", cause: expect.any(Error) });
  expect(error.message).toMatch(/Check the (user and the password|authToken)/);
  expect(inspect(error, { depth: 9, showHidden: true })).not.toContain("hunter2");
  expect(tries).toHaveBeenCalledTimes(1);
  await store.close();
});
