import { chain, chord, createDrainHandler, defineJob, group, map, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { counter, finished, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

const add = defineJob({ name: "add", queue: "math", input: z.number(), run: (n) => n + 1 });
const sum = defineJob({ name: "sum", run: (list) => list.reduce((a, b) => a + b, 0) });
const upTo = defineJob({ name: "upTo", run: range });
const fail = defineJob({ name: "fail", run: () => Promise.reject(new PermanentError("No")) });
const nothing = defineJob({ name: "nothing", run() {} });
const jobs = [add, sum, upTo, fail, nothing];

test.each([0, 1, 2])("a chord of %i members runs its callback once", async (size) => {
  const calls = [];
  const callback = defineJob({ name: "callback", run: (list) => calls.push(list) });
  const flow = chord(
    range(size).map((n) => add.with(n)),
    callback,
  );
  expect((await finished(world().mill({ jobs: [add, callback] }), flow)).result).toBe(1);
  expect(calls).toEqual([[1, 2].slice(0, size)]);
});

test("flows nest, pass results on, keep declared order, and survive a trip through JSON", async () => {
  const flow = chain(
    add.with(1),
    group([
      add.with(10, { delay: "1h" }),
      add,
      chain(add, upTo, map(chain(add, add)), sum),
      chord([add, add], sum),
      map(add, [5, 6]),
      nothing,
    ]),
  );
  const sent = JSON.parse(JSON.stringify(flow));
  expect(sent).toEqual(flow);
  expect((await finished(world().mill({ jobs }), sent)).result).toEqual([
    11,
    3,
    9,
    6,
    [6, 7],
    null,
  ]);
});

test("a workflow can call or spawn a flow", async () => {
  const job = workflow(
    async (ctx) => [
      await ctx.call("map", map(add), [1, 2]),
      await ctx.call("chain", chain(add, add), 1),
      await ctx.spawn("later", chord([add.with(1)], sum)),
    ],
    { queue: "orders" },
  );
  const mill = world().mill({ jobs: [job, ...jobs] });
  const [mapped, chained, { id }] = (await finished(mill, job)).result;
  expect([mapped, chained, await mill.result(id)]).toEqual([[2, 3], 3, 2]);
});

const MISHAPS = {
  throws: (mill) => mill.drain("far"),
  async "loses its last lease"(_, w) {
    for (const _ of range(4)) await w.abandon({ queue: "far" }).then(() => w.clock.advance("30s"));
  },
  "is cancelled": (mill, _, id) => mill.cancel(id),
  async "is deleted"(mill, _, id) {
    await mill.drain("far");
    expect((await mill.dead.purge(id)).count).toBe(1);
  },
};

test.each(Object.keys(MISHAPS))(
  "a chord settles by its policy when a member %s",
  async (mishap) => {
    const w = world();
    const echo = defineJob({ name: "echo", run: (list) => list });
    const mill = w.mill({ jobs: [...jobs, echo] });
    const ends = [];
    for (const onFailure of ["fail-fast", "collect-all"]) {
      const members = [add.with(1, { delay: "1d" }), fail.with(1, { queue: "far" })];
      const { id } = await mill.start(chord(members, echo, { onFailure }));
      await mill.drain();
      const [{ children }] = await mill.steps(id);
      await MISHAPS[mishap](mill, w, children[1]);
      await mill.runUntilIdle({ fastForward: true });
      ends.push({
        ...(await mill.get(id)),
        child: children[1],
        sibling: (await mill.get(children[0])).state,
      });
    }
    const [fast, all] = ends;
    expect(fast).toMatchObject({
      state: "dead",
      sibling: "cancelled",
      error: { child: fast.child },
    });
    expect(fast.error.message).toMatch(
      mishap.includes("lease") ? /lost its lease/ : /^No$|was cancelled/,
    );
    expect(all.result).toMatchObject([
      { status: "fulfilled", value: 2 },
      { status: "rejected", reason: { name: expect.any(String), code: expect.any(String) } },
    ]);
  },
);

test("a chord keeps the result of a member that is pruned early", async () => {
  const w = world();
  const mill = w.mill({ jobs, queues: { math: { keepFor: 0 } } });
  const { id } = await mill.start(chord([add.with(1), add.with(2, { delay: "1d" })], sum));
  await mill.runUntilIdle();
  await w.clock.advance("2h");
  expect((await mill.sweep()).deleted).toBe(1);
  await mill.runUntilIdle({ fastForward: true });
  expect(await mill.result(id)).toBe(5);
});

test("a retried flow runs again only the members that did not succeed, even deleted ones", async () => {
  let isFixed = false;
  const ran = counter();
  const member = defineJob({
    name: "member",
    run: (n) => ran(n, () => (n === 2 && !isFixed ? Promise.reject(new PermanentError()) : n))(),
  });
  const mill = world().mill({ jobs: [member, sum] });
  const members = [member.with(1), member.with(2, { delay: 1 }), member.with(3, { delay: "1h" })];
  const { id, state } = await finished(mill, chord(members, sum));
  await mill.dead.purge({ name: "member" });
  isFixed = true;
  await mill.retry(id);
  await mill.runUntilIdle({ fastForward: true });
  expect([state, await mill.result(id), ran.counts]).toEqual(["dead", 6, { 1: 1, 2: 2, 3: 1 }]);
});

test.each(["fail-fast", "collect-all"])(
  "under %s, members that end one by one wake their flow once",
  async (onFailure) => {
    const w = world();
    const runs = counter();
    const middleware = [{ run: ({ ctx }, next) => runs(ctx.name, next)() }];
    const mill = w.mill({ jobs, middleware });
    const member = onFailure === "fail-fast" ? add : fail;
    await finished(
      mill,
      group(
        range(12).map((n) => member.with(n, { delay: n })),
        { onFailure },
      ),
    );
    expect(runs.counts).toEqual({ "millrace.flow": 2, [member.name]: 12 });
  },
);

test("the members of a group obey their queue's rate, like any other job", async () => {
  const w = world();
  const starts = [];
  const call = defineJob({
    name: "call",
    queue: "api",
    run: () => void starts.push(w.clock.now()),
  });
  const mill = w.mill({ jobs: [call], queues: { api: { rate: { limit: 1, per: "2s" } } } });
  await mill.enqueueMany(call, range(10));
  await mill.enqueue(call, 0, { delay: "3s" });
  await finished(mill, map(call, range(5)));
  expect(starts.map((at) => at - starts[0])).toEqual(range(16).map((n) => n * 2000));
});

test("one request takes a flow to its end, though none of the host's jobs is on the default queue", async () => {
  const w = world();
  const { id } = await w.mill().start(chain(add.with(1), add));
  const mill = w.mill({ jobs: [add] });
  const request = new Request("https://example.com", { headers: { Authorization: "Bearer t" } });
  await createDrainHandler({ mill, token: "t" })(request);
  expect([await mill.result(id), w.logs]).toEqual([3, []]);
});

test.each([
  [[add.with(1)], /flow must be a job, or an object with job, chain, group or map; got an array/],
  [{ chain: [] }, /flow\.chain needs at least one link/],
  [{ group: [{ job: "add" }, { name: "add" }] }, /flow\.group\[1\] must be/],
  [{ job: "add", chain: [] }, /flow has no option "chain"/],
  [{ group: [], onFailure: "ignore" }, /flow\.onFailure must be one of/],
  [{ map: { job: "add" }, over: "abc" }, /flow\.over must be an array/],
  [chain(add.with(1), add.with("x")), /flow\.chain\[1\] was refused.*Invalid input for job "add"/],
  [chain(add, add), /flow\.chain\[0\] was refused.*Invalid input/],
  [map(add.with(7), [1]), /would ignore the items/],
  [{ chord: [] }, /a chord is a chain of a group/],
  [map(add, [1, "x"]), /Invalid input for job "add"/],
  [add.with(1, { delay: "soon" }), /delay must be/],
  [sum.with([1n]), /flow\.input\[0\] is a BigInt/],
  [range(30).reduce((inner) => chain(inner), add.with(1)), /nested more than 30 levels/],
])("bad flow %# is refused with its cause, and nothing is stored", async (flow, message) => {
  const mill = world().mill({ jobs });
  expect((await failure(mill.start(flow))).message).toMatch(message);
  expect(await mill.stats()).toEqual([]);
});

test("a map over a result that is no list kills the flow with the reason", async () => {
  const { error } = await finished(world().mill({ jobs }), chain(add.with(1), map(add)));
  expect(error.message).toBe("What a map goes over must be an array; got 2.");
});

test("a retry is not undone by the cancels of the run before it", async () => {
  let isFixed = false;
  const shaky = defineJob({
    name: "shaky",
    run: () => (isFixed ? 1 : Promise.reject(new PermanentError())),
  });
  const mill = world().mill({ jobs: [shaky, add] });
  const failed = await mill.start(group([shaky, add.with(1)]));
  // The report of the cancel stays in the outbox of the member's queue.
  await mill.drain();
  const members = range(12).map((n) => add.with(n, { queue: `far${n}` }));
  const cancelled = await mill.start(group(members, { onFailure: "collect-all" }));
  await mill.drain();
  await mill.cancel(cancelled.id);
  for (const { id } of [failed, cancelled]) isFixed = await mill.retry(id);
  await mill.drain();
  await mill.runUntilIdle();
  expect(await mill.result(failed.id)).toEqual([1, 2]);
  expect((await mill.result(cancelled.id)).map(({ value }) => value)).toEqual(
    range(12).map((n) => n + 1),
  );
});

test("a nested member that needs its flow's own key is refused, and does not wait for ever", async () => {
  const mill = world().mill({ jobs, queues: { default: { perKey: 1 } } });
  const { id } = await mill.start(group([chain(upTo.with(1, { key: "k" }), sum)]), { key: "k" });
  await mill.runUntilIdle();
  expect((await mill.get(id)).error.message).toMatch(/would never start/);
});
