// Each limit that the docs state, at the limit and one past it. The stores' own share is in the conformance suite.
import { defineJob, group, isMillraceError, map, nextRuns, webhookJob } from "millrace";
import { expect, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { failure, range, world } from "../support/world.ts";

const [KIB, MIB, MINUTE, HOUR] = [2 ** 10, 2 ** 20, 60_000, 3_600_000];
const text = (length) => "x".repeat(length);
/** A string whose JSON has this many bytes. */
const sized = (bytes) => text(bytes - 2);
const nest = (levels, wrap, core) => range(levels).reduce(wrap, core);
const echo = defineJob({ name: "echo", run: (input) => input });
const open = (options) => world().mill({ jobs: [echo], ...options });
const enqueue = (options) => open().enqueue(echo, 1, options);
const queue = (options) => open({ queues: { q: options } });
const batched = (batch) => defineJob({ name: "b", batch, runBatch() {} });
const schedule = (options) =>
  open().schedules.upsert({ name: "s", job: "echo", every: "1h", ...options });

async function run(handler) {
  const job = defineJob({ name: "job", retry: { attempts: 1 }, run: (_, ctx) => handler(ctx) });
  const mill = open({ jobs: [job, echo] });
  const { id } = await mill.enqueue(job);
  await mill.runUntilIdle();
  const { error } = await mill.get(id);
  if (error) throw Object.assign(new Error(error.message), { isRefusal: true });
}

async function request(line, body, init) {
  const mill = open();
  const { id } = await mill.enqueue(echo);
  const { status, detail } = await apiOf(mill).call(line.replace("{id}", id), body, init);
  if (status >= 400) throw Object.assign(new Error(detail), { isRefusal: status < 500 });
}

async function claim(options) {
  const mill = open();
  await mill.enqueue("any", 1, { queue: "remote" });
  const { status, detail } = await apiOf(mill).call("POST /queues/remote/claim", options);
  if (status >= 400) throw Object.assign(new Error(detail), { isRefusal: status < 500 });
}

const MOST = [
  ["an input's bytes", MIB, (n) => open().enqueue(echo, sized(n))],
  ["an input's bytes, in UTF-8", MIB, (n) => open().enqueue(echo, `é${sized(n - 2)}`)],
  [
    "an input's depth",
    100,
    (n) =>
      open().enqueue(
        echo,
        nest(n, (inner) => [inner], 1),
      ),
  ],
  ["a result's bytes", MIB, (n) => run(() => sized(n))],
  ["a step's bytes", MIB, (n) => run(async (ctx) => void (await ctx.step("s", () => sized(n))))],
  ["a signal's bytes", MIB, (n) => open().signal("id", "go", sized(n))],
  ["progress", 8 * KIB, (n) => run((ctx) => ctx.progress(sized(n)))],
  ["a schedule's input", 8 * KIB, (n) => schedule({ input: sized(n) })],
  ["meta", 4 * KIB, (n) => enqueue({ meta: { a: sized(n - 6) } })],
  ["a job's name", 200, (n) => open().enqueue(text(n))],
  ["a step's name", 200, (n) => run((ctx) => ctx.step(text(n), () => 1))],
  ["a schedule's name", 200, (n) => schedule({ name: text(n) })],
  ["a key", 512, (n) => enqueue({ key: text(n) })],
  ["an idempotency key", 512, (n) => enqueue({ idempotencyKey: text(n) })],
  ["a unique key", 512, (n) => enqueue({ unique: { key: text(n) } })],
  ["a debounce key", 512, (n) => enqueue({ debounce: { key: text(n), wait: 1 } })],
  ["a topic", 100, (n) => open().publish(text(n))],
  ["a topic's idempotency key", 400, (n) => open().publish("t", 1, { idempotencyKey: text(n) })],
  ["a queue's name", 64, (n) => enqueue({ queue: text(n) })],
  ["a priority", 2 ** 31 - 1, (priority) => enqueue({ priority })],
  ["a duration", 100 * 365.25 * 24 * HOUR, (keepFor) => enqueue({ keepFor })],
  ["concurrency", 10_000, (concurrency) => queue({ concurrency })],
  ["shards", 64, (shards) => queue({ shards })],
  ["consumers", 256, (consumers) => queue({ consumers })],
  ["a batch's size", 1000, (size) => batched({ size })],
  ["a batch's wait", MINUTE, (wait) => batched({ size: 1, wait })],
  [
    "a workflow's steps",
    25_000,
    (n) =>
      run(async (ctx) => void (await Promise.all(range(n).map(() => ctx.step("s", () => {}))))),
    ["slow"],
  ],
  [
    "a workflow's steps of 1 MiB",
    15,
    (n) =>
      run(async (ctx) => {
        for (const _ of range(n)) await ctx.step("s", () => sized(MIB));
      }),
  ],
  [
    "a flow's depth",
    30,
    (n) => open().start(nest(n - 1, (inner) => ({ chain: [inner] }), { job: "echo" })),
  ],
  [
    "a flow's bytes",
    MIB,
    (n) =>
      open().start({ job: "echo", input: sized(n - '{"flow":{"job":"echo","input":}}'.length) }),
  ],
  ["a map's members", 10_000, (n) => open().start(map(echo, range(n)))],
  [
    "a group's inputs",
    4 * MIB,
    (n) =>
      run(async (ctx) => {
        const sizes = [MIB, MIB, MIB, MIB - 2, n - 4 * MIB + 2];
        await ctx.call("all", group(sizes.map((size) => echo.with(sized(size)))));
      }),
  ],
  ["a page of jobs", 1000, (limit) => open().list({ limit })],
  ["a page of schedules", 200, (limit) => open().schedules.list({ limit })],
  ["a redrive", 10_000, (limit) => open().dead.redrive({ limit })],
  ["a sweep's slice", 10_000, (sliceSize) => open().sweep({ sliceSize })],
  ["nextRuns", 1000, (count) => nextRuns("* * * * *", { count })],
  [
    "a latitude",
    89,
    (latitude) => schedule({ every: undefined, sun: { event: "sunset", latitude, longitude: 0 } }),
  ],
  ["a request's bytes", 4 * MIB, (n) => request("POST /jobs", '{"name":"echo"}'.padEnd(n))],
  [
    "a request's jobs",
    1000,
    (n) => request("POST /jobs/bulk", { jobs: Array(n).fill({ name: "echo" }) }),
  ],
  [
    "an Idempotency-Key",
    380,
    (n) => request("POST /jobs", { name: "echo" }, { headers: { "Idempotency-Key": text(n) } }),
  ],
  ["a job token's life", 24 * HOUR, (expiresIn) => request("POST /jobs/{id}/token", { expiresIn })],
  ["a claim's jobs", 1000, (limit) => claim({ limit })],
  ["a claim's wait", MINUTE, (wait) => claim({ wait })],
  ["a claim's lease", 12 * HOUR, (leaseFor) => claim({ leaseFor })],
  ["a webhook's answer", 100_000, (maxResponseBytes) => webhookJob({ maxResponseBytes })],
];

const LEAST = [
  ["a priority", -(2 ** 31), (priority) => enqueue({ priority })],
  ["a lease", 50, (lease) => queue({ lease })],
  ["an interval", 1000, (every) => schedule({ every })],
  ["maxStoreCalls", 4, (maxStoreCalls) => open().drain("default", { maxStoreCalls })],
  [
    "a JWT's secret",
    32,
    (n) => apiOf(open(), { auth: { jwt: { secret: text(n), issuer: "i", audience: "a" } } }),
  ],
];

for (const [what, limit, past, use, tags = []] of [
  ...MOST.map(([what, limit, use, tags]) => [what, limit, limit + 1, use, tags]),
  ...LEAST.map(([what, limit, use]) => [what, limit, limit - 1, use]),
]) {
  test(`${what}: ${limit} is taken, and ${past} refused`, { tags }, async () => {
    await use(limit);
    const error = await failure((async () => use(past))());
    expect(error.isRefusal ?? isMillraceError(error), error.message).toBe(true);
    expect(error.message).toMatch(/limit|must be|more than|<=/);
  });
}

test("an error's message and stack are whole at their limits, and shortened past them", async () => {
  for (const past of [0, 1]) {
    const given = { message: sized(2 * KIB + past), stack: sized(3 * KIB + past) };
    const job = defineJob({
      name: "job",
      run: () => Promise.reject(Object.assign(new Error(), given)),
    });
    const mill = open({ jobs: [job] });
    const { id } = await mill.enqueue(job);
    await mill.drain();
    const { message, stack } = (await mill.get(id)).error;
    if (past)
      expect([message, stack].map((each) => each.includes("shortened"))).toEqual([true, true]);
    else expect({ message, stack }).toEqual(given);
  }
});
