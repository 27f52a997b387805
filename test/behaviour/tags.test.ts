import {
  chain,
  createMillrace,
  createProducer,
  defineJob,
  defineRemoteJob,
  group,
  map,
  PermanentError,
} from "millrace";
import { expect, test } from "vitest";
import * as z from "zod";
import { emptyDatabase } from "#store";
import { exportAll, importAll, millOn, viewOf } from "../support/moving.ts";
import { workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

const plain = defineJob({ name: "plain", run() {} });
const ORDER = {
  input: z.object({ customer: z.string().toLowerCase() }),
  tags: ({ customer }) => [`customer:${customer}`],
  run: (input) => input,
};
const order = defineJob({ name: "order", ...ORDER });
const ADA = { customer: "ADA" };

const tagsOf = async (mill, { id }) => (await mill.get(id)).tags;
const idsOf = async (mill, filter) => (await mill.list(filter)).jobs.map(({ id }) => id);
const tagsByName = async (mill, name) =>
  (await mill.list({ name })).jobs.map(({ tags }) => tags).sort();

test("a definition's tags come from the parsed input, and merge with the enqueue's", async () => {
  const fixed = defineRemoteJob({ name: "fixed", queue: "far", tags: ["far"] });
  const mill = world().mill({ jobs: [order, plain, fixed] });
  const both = await mill.enqueue("order", ADA, { tags: ["rush", "customer:ada", "rush"] });
  expect(await tagsOf(mill, both)).toEqual(["customer:ada", "rush"]);
  expect(await tagsOf(mill, await mill.enqueue(fixed))).toEqual(["far"]);
  expect(await tagsOf(mill, await mill.enqueue(plain, undefined, { tags: [] }))).toEqual([]);
  const many = await mill.enqueueMany(order, [ADA, { customer: "bo" }], { tags: ["bulk"] });
  expect(await tagsOf(mill, many[1])).toEqual(["customer:bo", "bulk"]);
  expect(await idsOf(mill, { tag: "customer:ada" })).toEqual([many[0].id, both.id]);
});

test("a producer gives a definition's tags only if it is given the definition", async () => {
  const [open, w] = [emptyDatabase(), world()];
  const middleware = [
    {
      enqueue(jobs, next) {
        for (const { options } of jobs) options.tags = [...(options.tags ?? []), "edge"];
        return next();
      },
    },
  ];
  const producer = createProducer({ store: open(w.clock), middleware });
  const [defined, named] = [
    await producer.enqueue(order, ADA),
    await producer.enqueue("order", ADA),
  ];
  await producer.close();
  const mill = millOn(open, w, { jobs: [order] });
  expect(await tagsOf(mill, defined)).toEqual(["customer:ada", "edge"]);
  expect(await tagsOf(mill, named)).toEqual(["edge"]);
});

test("bad tags are refused with their cause, and nothing is stored", async () => {
  const mill = world().mill({ jobs: [order, plain] });
  const ten = range(10).map(String);
  const giving = (tags) => mill.enqueue(plain, null, { tags });
  const defining = (tags) => mill.enqueue(defineJob({ name: "bad", tags, run() {} }));
  const refusals = [
    [giving([...ten, "more"]), "tags must be at most 10; got 11"],
    [giving("one"), 'tags must be an array of strings; got "one"'],
    [giving(null), "tags must be an array of strings; got null"],
    ...["", "x".repeat(201), 7, undefined, "a\0", "\ud800"].map((tag) => [
      giving([tag]),
      "Each of tags must be text of 1 to 200 characters",
    ]),
    [mill.enqueue(order, ADA, { tags: ten }), "with its definition's, must be at most 10; got 11"],
    [mill.enqueueMany(plain, [1, 2], (n) => ({ tags: n > 1 ? [n] : [] })), "inputs[1] was refused"],
    [defining((input) => [input.id]), 'The tags function of job "bad" failed. Cannot read'],
    [defining(() => "one"), 'the tags of job "bad" must be an array'],
    [defining(async () => ["one"]), "must not be async"],
    [mill.start(chain(plain, plain.with(1, { tags: [""] }))), "flow.chain[1] was refused"],
    [mill.start(map(order.with(undefined, { tags: ten }), [ADA])), "at most 10"],
    [
      mill.schedules.upsert({ name: "s", job: plain, every: "1h", tags: [1] }),
      'Schedule "s": tags',
    ],
    ...["", ["a"], null].map((tag) => [mill.list({ tag }), "tag must be text"]),
    [mill.list({ key: "" }), "key must be text"],
    [mill.list({ since: "yesterday" }), "since must be a Date"],
    [mill.list({ until: 1_800_000_000 }), "looks like seconds"],
    [mill.purge("default", { until: undefined }), "until must be given a value"],
    [mill.dead.purge({ tag: undefined }), "tag must be"],
  ].map(([call, message]) => [failure(call), message]);
  for (const [error, message] of refusals) {
    expect(await error).toMatchObject({
      code: "invalid_option",
      message: expect.stringContaining(message),
    });
  }
  expect(() => defineJob({ name: "bad", tags: [""], run() {} })).toThrow('tags of job "bad"');
  expect(await idsOf(mill)).toEqual([]);
  expect(await tagsOf(mill, await giving([...ten, ...ten]))).toEqual(ten);
});

test("a list by tag pages across queues and shards, and takes every other filter", async () => {
  const mill = world().mill({ jobs: [plain], queues: { default: { shards: 3 } } });
  const [start, ids] = [mill.clock.now(), []];
  for (const n of range(12)) {
    const options = {
      tags: [`t${n % 2}`],
      queue: n % 3 ? "default" : "other",
      key: n % 4 ? undefined : "k",
    };
    ids.push((await mill.enqueue(plain, n, options)).id);
    await mill.clock.advance(1000);
  }
  const inputsOf = async (filter) => {
    const inputs = [];
    for (let cursor = ""; cursor !== null; ) {
      const page = await mill.list({ ...filter, limit: 2, cursor: cursor || null });
      inputs.unshift(...page.jobs.map(({ input }) => input).reverse());
      cursor = page.cursor;
    }
    return inputs;
  };
  await mill.cancel(ids[2]);
  expect(await inputsOf({ tag: "t0" })).toEqual([0, 2, 4, 6, 8, 10]);
  expect(await inputsOf({ tag: "t" })).toEqual([]);
  expect(await inputsOf({ tag: "t1", queue: "other" })).toEqual([3, 9]);
  expect(await inputsOf({ tag: "t0", state: "cancelled" })).toEqual([2]);
  expect(await inputsOf({ key: "k" })).toEqual([0, 4, 8]);
  const times = { since: new Date(start + 4000), until: new Date(start + 8000).toISOString() };
  expect(await inputsOf(times)).toEqual([4, 5, 6, 7]);
  expect(await inputsOf({ ...times, tag: "t0", key: "k", name: "plain" })).toEqual([4]);
  expect(await mill.purge("other", { tag: "t1", since: start + 4000 })).toMatchObject({ count: 1 });
  expect(await inputsOf({ queue: "other" })).toEqual([0, 3, 6]);
});

test("children have their own tags and their definition's, and none of their parent's", async () => {
  const parent = workflow(async (ctx) => {
    await ctx.call("a", order, ADA, { tags: ["called"] });
    await ctx.spawn("b", "order", ADA);
    await ctx.call("c", group([plain.with(1, { tags: ["own"] }), plain]), undefined, {
      tags: ["all"],
    });
    return ctx.call("d", plain, 1, { tags: [""] }).catch(({ message }) => message);
  });
  const mill = world().mill({ jobs: [parent, order, plain] });
  const { id } = await mill.enqueue(parent, null, { tags: ["parent"] });
  await mill.runUntilIdle();
  expect(await mill.result(id)).toContain("Each of tags");
  expect(await idsOf(mill, { tag: "parent" })).toEqual([id]);
  expect(await tagsByName(mill, "order")).toEqual([["customer:ada"], ["customer:ada", "called"]]);
  expect(await tagsByName(mill, "plain")).toEqual([["all"], ["own", "all"]]);
});

test("a flow's tags are its own, and a member with a bad input still fails alone", async () => {
  const inputs = defineJob({ name: "inputs", run: () => [ADA, null] });
  const mill = world().mill({ jobs: [order, inputs] });
  const each = map(order, { onFailure: "collect-all" });
  const { id } = await mill.start(
    chain(order.with({ customer: "BO" }, { tags: ["first"] }), inputs, each),
    { tags: ["flow"] },
  );
  await mill.runUntilIdle();
  expect(await mill.result(id)).toHaveLength(2);
  expect(await idsOf(mill, { tag: "flow" })).toEqual([id]);
  expect(await tagsByName(mill, "order")).toEqual([[], ["customer:ada"], ["customer:bo", "first"]]);
});

test("a schedule's jobs have its tags and their definition's", async () => {
  const schedules = [{ name: "declared", job: order, input: ADA, every: "1h", tags: ["hourly"] }];
  const mill = world().mill({ jobs: [order], schedules });
  await mill.schedules.upsert({
    name: "made",
    job: "order",
    input: { customer: "BO" },
    every: "1h",
  });
  expect(await tagsOf(mill, await mill.schedules.runNow("made"))).toEqual(["customer:bo"]);
  await mill.runUntilIdle();
  await mill.clock.advance("1h");
  await mill.runUntilIdle();
  expect(await tagsByName(mill, "order")).toEqual([
    ["customer:ada", "hourly"],
    ["customer:bo"],
    ["customer:bo"],
  ]);
});

test("a subscriber's job has the event's tags and its definition's, also through the relay", async () => {
  const [open, w] = [emptyDatabase(), world()];
  const subscriber = defineJob({ name: "subscriber", topics: ["paid"], ...ORDER });
  const mill = millOn(open, w, { jobs: [subscriber] });
  await mill.publish("paid", ADA, { tags: ["direct"] });
  const producer = createProducer({ store: open(w.clock) });
  await producer.publish("paid", ADA, { tags: ["relayed"] });
  await producer.publish("paid", null);
  await producer.close();
  await mill.runUntilIdle();
  expect(await tagsByName(mill, "subscriber")).toEqual([
    [],
    ["customer:ada", "direct"],
    ["customer:ada", "relayed"],
  ]);
});

test("a duplicate leaves a job's tags, a replacement changes them, and continueAs keeps them", async () => {
  const looping = defineJob({
    name: "looping",
    tags: (n) => [`n:${n}`],
    run: (n, ctx) => (n < 2 ? ctx.continueAs(n + 1) : n),
  });
  const mill = world().mill({ jobs: [order, looping] });
  const bo = { customer: "bo" };
  for (const [options, kept] of [
    [{ idempotencyKey: "once" }, "customer:ada"],
    [{ unique: { key: "keep" } }, "customer:ada"],
    [{ unique: { key: "replace", onConflict: "replace" } }, "customer:bo"],
    [{ debounce: { key: "burst", wait: "1m" } }, "customer:bo"],
  ]) {
    await mill.enqueue(order, ADA, options);
    expect(await tagsOf(mill, await mill.enqueue(order, bo, options))).toEqual([kept]);
  }
  const { id } = await mill.enqueue(looping, 0);
  await mill.runUntilIdle();
  expect(await mill.get(id)).toMatchObject({ result: 2, tags: ["n:0"] });
});

test("a dead job keeps its tags, and its dead letter has those of its own definition", async () => {
  const letter = defineJob({
    name: "letter",
    tags: ({ input }) => [`about:${input.id}`],
    run() {},
  });
  const doomed = defineJob({
    name: "doomed",
    deadLetter: letter,
    run: () => Promise.reject(new PermanentError("No")),
  });
  const w = world();
  const mill = w.mill({ jobs: [doomed, letter] });
  const job = await mill.enqueue(doomed, { id: 1 }, { tags: ["a"] });
  await mill.enqueue(doomed, null, { tags: ["b"] });
  await mill.runUntilIdle();
  expect(await tagsByName(mill, "letter")).toEqual([[], ["about:1"]]);
  expect(JSON.stringify(w.logs)).toContain("goes without tags");
  expect((await mill.dead.list({ tag: "a" })).jobs).toMatchObject([{ id: job.id }]);
  expect(await mill.dead.redrive({ tag: "a" })).toMatchObject({ count: 1 });
  expect(await mill.get(job.id)).toMatchObject({ state: "ready", tags: ["a"] });
  expect(await mill.dead.purge({ tag: "b" })).toMatchObject({ count: 1 });
});

test("tags survive an export and reach the archive, and a record without any has no such field", async () => {
  const [w, archived] = [world(), []];
  const options = {
    jobs: [order, plain],
    hooks: { onArchive: ({ jobs }) => archived.push(...jobs) },
  };
  const [from, to] = [millOn(emptyDatabase(), w, options), w.mill(options)];
  const { id } = await from.enqueue(order, ADA, { tags: ['"😀\\'] });
  await from.enqueue(plain);
  await from.schedules.upsert({ name: "a", job: order, input: ADA, every: "1h" });
  await from.schedules.upsert({ name: "b", job: plain, every: "1h" });
  const records = await exportAll(from);
  expect(records.filter((record) => "tags" in record).map(({ name }) => name)).toEqual([
    "order",
    "a",
  ]);
  const twice = { ...records.find(({ tags }) => tags), tags: ["a", "a"] };
  expect((await failure(importAll(to, [twice]))).message).toContain("has a tag twice");
  await importAll(to, records);
  expect(await viewOf(to)).toEqual(await viewOf(from));
  expect(await idsOf(to, { tag: '"😀\\' })).toEqual([id]);
  for (const name of ["a", "b"]) await to.schedules.remove(name);
  await to.runUntilIdle();
  await to.clock.advance("8d");
  await to.sweep();
  expect(archived.map(({ tags }) => tags)).toEqual([["customer:ada", '"😀\\'], []]);
  expect(await idsOf(to, { tag: "customer:ada" })).toEqual([]);
});

test("a store without these features refuses them by name", async () => {
  const w = world();
  const source = w.mill({ jobs: [plain] });
  await source.enqueue(plain, null, { tags: ["a"] });
  const store = { ...emptyDatabase()(w.clock), keepsTags: undefined, listsByKeyAndTime: undefined };
  for (const options of [
    { jobs: [order] },
    { jobs: [plain], queues: { default: { deadLetter: order } } },
  ])
    expect(() => createMillrace({ store, ...options })).toThrow("cannot serve tags");
  const mill = millOn(() => store, w, { jobs: [plain] });
  const tags = ["a"];
  for (const [call, feature] of [
    [() => mill.enqueue(plain, null, { tags }), "tags"],
    [() => mill.enqueue(order, ADA), "tags"],
    [() => mill.start(chain(plain, plain.with(1, { tags }))), "tags"],
    [() => mill.schedules.upsert({ name: "s", job: plain, every: "1h", tags }), "tags"],
    [async () => importAll(mill, await exportAll(source)), "tags"],
    ...Object.entries({ tag: "a", key: "a", since: 0, until: 0 }).map(([name, value]) => [
      () => mill.list({ [name]: value }),
      `the filter ${name}`,
    ]),
  ])
    expect((await failure(call())).message).toContain(`cannot serve ${feature},`);
  expect(await tagsOf(mill, await mill.enqueue(plain, null, { tags: [] }))).toEqual([]);
  expect(await idsOf(mill)).toHaveLength(1);
});
