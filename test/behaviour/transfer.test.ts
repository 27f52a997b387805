import { createMillrace, defineJob, PermanentError } from "millrace";
import { expect, test } from "vitest";
import { emptyDatabase } from "#store";
import { inspectStore } from "../../src/admin/inspect.ts";
import { exportPage } from "../../src/admin/transfer/export.ts";
import { newJobId } from "../../src/core/job/id.ts";
import { runtimeOf } from "../../src/mill.ts";
import { exportAll, importAll, millOn, NONE, unfinishedWork, viewOf } from "../support/moving.ts";
import { all, valuesOf } from "../support/streams.ts";
import { counter, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

const plain = defineJob({ name: "plain", run: (input) => input });
const ofType = (records, type) => records.filter((record) => record.type === type);

/** `w` is the target's world. */
function twoStores(options) {
  const w = world();
  return { w, from: millOn(emptyDatabase(), w, options), to: w.mill(options) };
}

test("work of every kind goes on in another store from where it stopped", async () => {
  const work = unfinishedWork();
  const { from, to } = twoStores(work.options);
  await work.start(from);
  const records = await exportAll(from);
  const counts = { queues: 1, jobs: 17, entries: ofType(records, "entry").length, schedules: 2 };
  expect(await importAll(to, records)).toEqual({
    imported: { ...NONE, ...counts },
    skipped: NONE,
    conflicts: [],
  });
  expect(await viewOf(to)).toEqual(await viewOf(from));
  expect(await exportAll(to)).toEqual(records);
  await work.finish(to);

  await to.schedules.remove("daily");
  const before = await viewOf(to);
  expect(await importAll(to, records)).toEqual({
    imported: NONE,
    skipped: { ...NONE, ...counts },
    conflicts: [],
  });
  expect(await viewOf(to)).toEqual(before);

  await to.clock.advance("100d");
  await to.sweep();
  expect((await to.list()).jobs).toEqual([]);
});

test("an import may stop after any record, with consumers running, and be started again", async () => {
  const ran = counter();
  const child = defineJob({ name: "child", queue: "a-first", run: (n) => ran(n, () => n)() });
  const job = workflow(async (ctx) => {
    await ctx.step("first", ran("first"));
    return Promise.all(range(2).map((n) => ctx.call("child", child, n)));
  });
  const { from, to } = twoStores({ jobs: [job, child] });
  const { id } = await from.enqueue(job);
  await from.drain();
  const records = await exportAll(from);
  for (const end of records.keys()) {
    await importAll(to, records.slice(0, end + 1));
    await to.runUntilIdle();
  }
  expect(await to.result(id)).toEqual([0, 1]);
  expect(ran.counts).toEqual({ first: 1, 0: 1, 1: 1 });
});

test("within one import, a parent is stored before its child on a queue that came earlier", async () => {
  const child = defineJob({ name: "child", queue: "far", run: () => 1 });
  const job = workflow((ctx) => ctx.call("child", child));
  const options = { jobs: [job, child] };
  const { w, from, to } = twoStores(options);
  await from.enqueue(child);
  const { id } = await from.enqueue(job);
  await from.drain();
  const busy = w.intercepted(async (operation, _, proceed) => {
    const reply = await proceed();
    if (operation === "restore") await to.runUntilIdle();
    return reply;
  });
  await importAll(busy, await exportAll(from));
  expect(await to.result(id)).toBe(1);
});

test("a running job is handed back at no cost, unless it was replaced, and its queue is woken", async () => {
  const w = world();
  const from = w.mill({ jobs: [plain] });
  const { id } = await from.enqueue(plain, 1);
  const replaced = await from.enqueue(plain, 2, { unique: { key: "u" } });
  await w.abandon();
  await from.enqueue(plain, 3, { unique: { key: "u", onConflict: "replace" }, delay: "1h" });
  const woken = [];
  const to = millOn(emptyDatabase(), w, { jobs: [plain], wake: (queue) => void woken.push(queue) });
  await importAll(to, await exportAll(from));
  expect(woken).toEqual(["default"]);
  await to.runUntilIdle();
  expect(await to.get(id)).toMatchObject({ state: "succeeded", attempt: 1, lostLeases: 0 });
  expect(await to.get(replaced.id)).toMatchObject({ state: "scheduled", input: 3 });
});

test("messages of every kind that were not yet delivered are, and a repeat does not bring them back", async () => {
  const child = defineJob({ name: "child", queue: "far", run: (n) => n });
  const obituary = defineJob({ name: "obituary", run: ({ name }) => name });
  const doomed = defineJob({
    name: "doomed",
    queue: "far",
    run: () => Promise.reject(new PermanentError("No")),
  });
  const job = workflow((ctx, delay) => ctx.call("child", child, 7, { delay }));
  const options = {
    jobs: [job, child, doomed, obituary],
    queues: { default: { shards: 2 }, far: { deadLetter: obituary } },
  };
  const w = world();
  const from = w.mill(options);
  const stuck = w.intercepted(
    (operation, _, proceed) => (operation === "outbox" ? [] : proceed()),
    options,
  );
  const [quick, slow] = await from.enqueueMany(job, [0, "1d"]);
  await from.drain();
  await from.enqueue(doomed);
  await stuck.drain("far", { maxStoreCalls: 12 });
  await stuck.cancel(slow.id);
  const records = await exportAll(from);
  expect(
    ofType(records, "message")
      .map(({ id }) => id[0])
      .sort(),
  ).toEqual(["1", "2", "4"]);

  const to = millOn(emptyDatabase(), w, options);
  expect((await importAll(to, records)).imported.messages).toBe(3);
  await to.runUntilIdle();
  expect(await to.result(quick.id)).toBe(7);
  expect((await to.list({ name: "obituary" })).jobs).toMatchObject([{ result: "doomed" }]);
  const [cancelled] = (await to.list({ name: "child", state: "cancelled" })).jobs;
  await to.retry(cancelled.id);
  expect((await importAll(to, records)).skipped.messages).toBe(3);
  await to.runUntilIdle();
  expect(await to.result(cancelled.id)).toBe(7);
});

test("jobs whose ids name a shard are found, paused, changed and run, on a store with shards or without", async () => {
  const job = workflow((ctx) => ctx.waitFor("go"));
  const to = world().mill({ jobs: [job], queues: { default: { shards: 2 } } });
  const [id, other] = [newJobId("default~7"), newJobId("default~1")];
  const now = to.clock.now();
  const fields = {
    type: "job",
    queue: "default",
    name: job.name,
    state: "ready",
    enqueuedAt: now,
    runAt: now,
  };
  await importAll(to, [{ type: "queue", name: "default", paused: true, overrides: {} }]);
  await importAll(
    to,
    [id, other].map((id) => ({ ...fields, id, priority: 0, attempts: 0, lostLeases: 0 })),
  );
  await to.drain();
  expect(await to.stats()).toMatchObject([{ queue: "default", ready: 2, paused: true }]);
  await to.resume("default");
  await to.drain();
  expect([await to.signal(id, "go", 1), await to.cancel(other)]).toEqual([true, true]);
  await to.drain();
  expect(await to.result(id)).toBe(1);
  expect(await to.retry(other)).toBe(true);
  expect(await to.steps(id)).toMatchObject([{ name: "go", state: "succeeded" }]);
});

test("a job whose key another holds is reported, and goes in once the key is free", async () => {
  const { from, to } = twoStores({ jobs: [plain] });
  const [ours, theirs] = [
    await from.enqueue(plain, 1, { unique: { key: "u" } }),
    await to.enqueue(plain, 2, { unique: { key: "u" } }),
  ];
  await from.enqueue(plain, 3);
  const records = await exportAll(from);
  expect(await importAll(to, records)).toEqual({
    imported: { ...NONE, jobs: 1 },
    skipped: NONE,
    conflicts: [
      { id: ours.id, holder: theirs.id, message: expect.stringContaining('unique key "u"') },
    ],
  });
  await to.runUntilIdle();
  expect(await importAll(to, records)).toMatchObject({ imported: { jobs: 1 }, conflicts: [] });
});

test("a bad record stores nothing, and a job without its journal is refused", async () => {
  const job = workflow((ctx) => ctx.sleep("nap", "1d"));
  const { from, to } = twoStores({ jobs: [job] });
  await from.enqueue(job);
  await from.drain();
  const records = await exportAll(from);
  const [record] = ofType(records, "job");
  expect(
    await failure(importAll(to, [...records, { ...record, priority: 2 ** 31 }])),
  ).toMatchObject({
    code: "invalid_value",
    message: expect.stringContaining(`records[${records.length}] is not valid. priority:`),
  });
  expect((await failure(importAll(to, [record]))).message).toMatch(/journal entries have not come/);
  expect((await to.list()).jobs).toEqual([]);
});

test("the largest values move, in records and pages of bounded size", {
  tags: "slow",
}, async () => {
  const large = '"'.repeat(524_287);
  const job = workflow(async (ctx, input) => {
    for (const n of range(3)) await ctx.step(`${n}`, () => input);
    await ctx.sleep("nap", "1d");
    return input;
  });
  const { from, to } = twoStores({ jobs: [job, plain] });
  const ids = [
    await from.enqueue(plain, large),
    await from.enqueue(job, large),
    await from.enqueue(plain, 1),
  ];
  await from.runUntilIdle();
  let cursor = null;
  let pages = 0;
  do {
    const page = await exportPage(runtimeOf(from).client, cursor);
    expect(JSON.stringify(page.records).length).toBeLessThan(4_000_000);
    await importAll(to, page.records);
    cursor = page.cursor;
  } while (cursor !== null && ++pages < 20);
  await to.runUntilIdle({ fastForward: true });
  for (const { id } of ids.slice(0, 2)) expect((await to.result(id)) === large).toBe(true);
  expect(await to.stats("default")).toMatchObject({ succeeded: 3 });
});

test("pages of jobs from uneven shards, and of schedules, miss nothing and repeat nothing", async () => {
  const { from, to } = twoStores({ jobs: [plain], queues: { wide: { shards: 3 } } });
  const added = [
    ...(await from.enqueueMany(plain, range(700), { queue: "wide" })),
    ...(await from.enqueueMany(plain, range(1400))),
  ];
  await from.schedules.upsert({ name: "one", job: plain, every: "1h" });
  const [schedule] = ofType(await exportAll(from), "schedule");
  const names = range(230).map((n) => `é${1000 + n}`);
  await importAll(
    from,
    names.map((name, n) => ({ ...schedule, name, queue: n % 2 ? "wide" : "default" })),
  );
  const records = await exportAll(from);
  expect(ofType(records, "job").map(({ id }) => id)).toEqual(added.map(({ id }) => id));
  expect(ofType(records, "schedule").map(({ name }) => name)).toEqual(["one", ...names]);
  expect((await importAll(to, records)).imported).toMatchObject({ jobs: 2100, schedules: 231 });
  expect(await to.stats()).toMatchObject([{ ready: 1400 }, { ready: 700 }]);
});

test("an empty store exports a header and an end, and a used one tells its size", async () => {
  const mill = world().mill({ jobs: [plain] });
  expect(await exportAll(mill)).toMatchObject([
    { type: "header", version: 1 },
    { type: "end", records: 0 },
  ]);
  expect((await inspectStore(runtimeOf(mill).client)).schema).toEqual({ version: 1, expected: 1 });
  await mill.enqueue(plain, "x".repeat(100_000));
  const { sizes } = await inspectStore(runtimeOf(mill).client);
  expect(sizes.find(({ kind }) => kind === "database").bytes).toBeGreaterThan(100_000);
});

test("imports of one export at the same time store each thing once", async () => {
  const work = unfinishedWork();
  const open = emptyDatabase();
  const w = world(open);
  const [from, to] = [millOn(emptyDatabase(), w, work.options), w.mill(work.options)];
  await work.start(from);
  const records = await exportAll(from);
  // On the real clock, since one that meets another may have to try again.
  const clients = range(3).map(() => createMillrace({ store: open(w.clock) }));
  const reports = await Promise.all(clients.map((client) => importAll(client, records)));
  await Promise.all(clients.map((client) => client.close()));
  expect(reports.flatMap(({ conflicts }) => conflicts)).toEqual([]);
  expect(await viewOf(to)).toEqual(await viewOf(from));
});

test("a change to a job from a shard wakes the consumer that has it, and its children sort after it", async () => {
  const job = workflow(async (ctx) => ctx.call("child", plain, await ctx.waitFor("go")));
  const woken = [];
  const wake = (queue) => void woken.push(queue);
  const to = world().mill({ jobs: [job, plain], queues: { default: { shards: 2 } }, wake });
  // Made by a clock that is a minute ahead.
  const id = `${(Date.now() + 60_000).toString(32).padStart(9, "0")}${"v".repeat(14)}_default~1`;
  const counters = { priority: 0, attempts: 0, lostLeases: 0, enqueuedAt: 1, runAt: 1 };
  await importAll(to, [
    { type: "job", id, queue: "default", name: job.name, state: "ready", ...counters },
  ]);
  await to.drain();
  woken.length = 0;
  await to.signal(id, "go", 1);
  expect(woken).toEqual([runtimeOf(to).client.store.usesShards ? "default~1" : "default"]);
  await to.runUntilIdle();
  expect(ofType(await exportAll(to), "job").map(({ name }) => name)).toEqual([job.name, "plain"]);
});

test("a schedule keeps its last run by hand", async () => {
  const { from, to } = twoStores({ jobs: [plain] });
  await from.schedules.upsert({ name: "one", job: plain, every: "1w" });
  const { runAt } = await from.get((await from.schedules.runNow("one")).id);
  await importAll(to, await exportAll(from));
  expect((await to.schedules.get("one")).lastRunAt).toEqual(runAt);
});

test("a stored schedule whose cron would now be refused is imported, and still fires", async () => {
  const { w, from, to } = twoStores({ jobs: [plain] });
  await from.schedules.upsert({ name: "old", job: plain, cron: "0 12 * * * *" });
  const records = await exportAll(from);
  ofType(records, "schedule")[0].timing.cron = "0 12 * * ? *";
  await importAll(to, records);
  await w.clock.advance("1h");
  await to.sweep();
  expect((await to.schedules.list()).schedules).toMatchObject([{ cron: "0 12 * * ? *" }]);
  expect((await to.list()).jobs).toHaveLength(1);
  expect(ofType(await exportAll(to), "schedule")).toHaveLength(1);
});

test("streams move with their offsets, and a workflow repeats nothing in its new store", async () => {
  const job = workflow(
    async (ctx) => {
      ctx.log.info("Asking");
      await ctx.step("ask", () => ctx.emit("asked\u0000"));
      ctx.emit("waiting");
      ctx.emit(await ctx.waitFor("answer"));
    },
    { keepLogs: true },
  );
  const { from, to } = twoStores({ jobs: [job], queues: { default: { shards: 3 } } });
  const ids = (await from.enqueueMany(job, range(3))).map(({ id }) => id);
  await from.runUntilIdle();
  // Large enough for several pages, with names that JavaScript and the stores sort differently.
  const rooms = ["\u{1f600}", "\uffff", "\uff21", "room:7"];
  for (const room of rooms)
    for (const n of range(2)) await from.channel(room).publish([n, "x".repeat(400_000)]);
  const follow = false;
  const streamsOf = (mill) =>
    Promise.all([
      ...ids.flatMap((id) => [all(mill.output(id, { follow })), all(mill.logs(id, { follow }))]),
      ...rooms.map((room) => all(mill.channel(room).listen({ follow }))),
    ]);
  const records = await exportAll(from);
  await importAll(to, records);
  await importAll(to, records);
  expect(await streamsOf(to)).toEqual(await streamsOf(from));
  await to.signal(ids[0], "answer", "yes");
  await to.runUntilIdle();
  expect(valuesOf(await all(to.output(ids[0])))).toEqual(["asked\u0000", "waiting", "yes"]);
  expect(await all(to.logs(ids[0]))).toHaveLength(1);
  const [, last] = await all(to.channel("room:7").listen({ follow }));
  expect(await to.channel("room:7").publish("next")).toEqual({ offset: last.offset + 1 });

  await to.cancel(ids[1], { undo: false });
  await to.clock.advance("2d");
  await to.purge("default", { state: "cancelled" });
  const left = ofType(await exportAll(to), "piece").map(({ stream }) => stream);
  expect([left.includes(ids[1]), left.includes(ids[2])]).toEqual([false, true]);

  const piece = ofType(records, "piece").find(({ stream }) => stream === ids[0]);
  for (const [change, field] of [
    [{ stream: "nobody" }, "stream"],
    [{ last: piece.after }, "last"],
    [{ expiresAt: 1 }, "expiresAt"],
    [{ body: `${piece.body}\n1` }, "body"],
    [{ body: "{}\nnot JSON" }, "body"],
    [{ body: "not JSON" }, "body"],
  ]) {
    const { message } = await failure(importAll(to, [{ ...piece, ...change }]));
    expect(message).toContain(`is not valid. ${field}`);
  }
});
