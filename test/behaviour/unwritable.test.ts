import { defineJob, MillraceError, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { counter, workflow } from "../support/workflows.ts";
import { failure, never, world } from "../support/world.ts";

const WRITES = ["enqueue", "claim", "extend", "save", "commit", "sweep", "ack", "retry"];
const FULL = "SQLITE_FULL: database or disk is full";

/** A world whose store refuses the calls that `disk.refuses`, once a handler has set that. */
function setUp(message = FULL, code = "store_failed") {
  const w = world();
  const disk = { refuses: undefined };
  const intercept = (operation, request, go) =>
    disk.refuses?.(operation, request) ? Promise.reject(new MillraceError(code, message)) : go();
  const fill = () => {
    disk.refuses = (operation) => WRITES.includes(operation);
  };
  const free = () => {
    disk.refuses = undefined;
  };
  return { w, disk, fill, free, open: (options) => w.intercepted(intercept, options) };
}

const ONE_TRY = { timeout: "10s", retry: { attempts: 1 } };

test.each([
  [FULL],
  ["attempt to write a readonly database"],
  ["could not extend file because project size limit (512 MB) has been exceeded"],
  ["cannot execute INSERT in a read-only transaction", "store_unavailable"],
  ["D1_ERROR: Exceeded maximum DB size"],
  ["Your account has exceeded D1's free tier daily row write limit.", "store_unavailable"],
  ["Exceeded allowed rows written in Durable Objects free tier.", "store_unavailable"],
  ["BLOCKED: Operation was blocked: SQL write operations are forbidden"],
])("a step outwaits its lease and timeout for a store that says: %s", async (message, code) => {
  const { w, fill, free, open } = setUp(message, code);
  const ran = counter();
  const job = workflow(async (ctx) => {
    await ctx.step("paid", ran("paid", fill));
    await ctx.step("next", ran("next"));
  }, ONE_TRY);
  const mill = open({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  const drained = mill.drain();
  await w.clock.advance("2m");
  free();
  await w.clock.advance("3s");
  expect(await drained).toMatchObject({ succeeded: 1, lost: 0 });
  expect(await mill.get(id)).toMatchObject({ attempt: 1, errors: [] });
  expect(ran.counts).toEqual({ paid: 1, next: 1 });
});

test("so do an outcome and a death, through the restart that ends it", async () => {
  const { w, disk, fill, free, open } = setUp();
  const ran = counter();
  const plain = defineJob({ name: "plain", run: ran("plain", () => w.sleep(1000)), ...ONE_TRY });
  const dying = workflow(async (ctx) => {
    await ctx.step("book", () => {}, { undo: ran("undo") });
    if (ran.counts.death) return;
    ran("death", fill)();
    throw new PermanentError("No");
  }, ONE_TRY);
  const mill = open({ jobs: [plain, dying] });
  await Promise.all([mill.enqueue(plain), mill.enqueue(dying)]);
  const drained = mill.drain();
  await w.clock.advance("2m");
  disk.refuses = () => {
    throw new Error("Restarting");
  };
  await w.clock.advance("10s");
  free();
  await w.clock.advance("3s");
  expect(await drained).toMatchObject({ succeeded: 1, dead: 1, lost: 0 });
  expect(ran.counts).toEqual({ plain: 1, death: 1, undo: 1 });
});

test("a lease is still renewed when the store has room for that, but not for the outcome", async () => {
  const { w, disk, free, open } = setUp();
  const ran = counter();
  const job = defineJob({ name: "job", run: ran("job") });
  const mill = open({ jobs: [job] });
  await mill.enqueue(job);
  disk.refuses = (_, request) => request?.acks?.length > 0;
  const drained = mill.drain();
  await w.clock.advance("40s");
  await w.mill({ jobs: [job] }).drain();
  free();
  await w.clock.advance("1s");
  expect([(await drained).succeeded, ran.counts]).toEqual([1, { job: 1 }]);
});

test("consumers that have all outwaited their leases do not take each other's jobs", async () => {
  const { w, fill, free, open } = setUp();
  const ran = counter();
  const job = workflow((ctx, name) =>
    ctx.step(
      "paid",
      ran(name, () => w.sleep(1000)),
    ),
  );
  const drains = [];
  for (const name of ["a", "b", "c"]) {
    const mill = open({ jobs: [job], queues: { default: { concurrency: 1 } } });
    await mill.enqueue(job, name);
    drains.push(mill.drain());
    await w.clock.advance(0);
  }
  fill();
  await w.clock.advance("1m");
  free();
  await w.clock.advance("3s");
  expect((await Promise.all(drains)).map(({ lost }) => lost)).toEqual([0, 0, 0]);
  expect(ran.counts).toEqual({ a: 1, b: 1, c: 1 });
});

test("a job that hangs still times out while another waits for the store", async () => {
  const { w, disk, free, open } = setUp();
  const hangs = defineJob({ name: "hangs", run: never, ...ONE_TRY });
  const job = workflow((ctx) => ctx.step("paid", () => {}));
  const mill = open({ jobs: [hangs, job] });
  const [{ id }] = await Promise.all([mill.enqueue(hangs), mill.enqueue(job)]);
  disk.refuses = (operation) => operation === "save";
  const drained = mill.drain();
  await w.clock.advance("11s");
  expect((await mill.get(id)).error.code).toBe("timeout");
  free();
  await Promise.all([drained, w.clock.advance("1s")]);
});

test.each(
  Object.entries({
    "a stop": (signal) => ({ signal }),
    "a spent budget": () => ({ budget: "1m" }),
    "the host's limit": () => ({ hostLimit: "20s" }),
    "the last store call": () => ({ maxStoreCalls: 20 }),
  }).flatMap((each) => [
    [...each, WRITES],
    [...each, ["save"]],
  ]),
)("%s ends the wait, at no cost to the job's attempts (%#)", async (_what, options, refused) => {
  const { w, disk, open } = setUp();
  const fill = () => {
    disk.refuses = (operation) => refused.includes(operation);
  };
  const job = workflow((ctx) => ctx.step("paid", fill), ONE_TRY);
  const mill = open({ jobs: [job], queues: { default: { lease: "1h" } } });
  const { id } = await mill.enqueue(job);
  const stop = new AbortController();
  let hasEnded = false;
  const ended = () => {
    hasEnded = true;
  };
  mill.drain("default", options(stop.signal)).then(ended, ended);
  await w.clock.advance("1m");
  stop.abort();
  await w.clock.advance("35s");
  expect(hasEnded).toBe(true);
  await w.clock.advance("2h");
  const other = w.mill({ jobs: [job] });
  await other.drain();
  expect(await other.get(id)).toMatchObject({ state: "succeeded", attempt: 1 });
});

test("an enqueue does not wait", async () => {
  const { fill, open } = setUp();
  fill();
  expect(await failure(open().enqueue("job"))).toMatchObject({ code: "store_failed" });
});
