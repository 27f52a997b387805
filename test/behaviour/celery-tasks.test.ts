// Tasks that Python sends, as jobs and chains of jobs.
import { defineJob, defineRemoteJob, PermanentError } from "millrace";
import { expect, test, vi } from "vitest";
import * as z from "zod";
import { celeryWorld, NARROW, SENDER, signature } from "../support/celery.ts";
import { failure } from "../support/world.ts";

const echo = defineJob({ name: "echo", run: (input) => input });
const add = defineJob({
  name: "add",
  queue: "maths",
  input: z.tuple([z.number(), z.number()]),
  run: ([a, b]) => a + b,
});
const fail = defineJob({
  name: "fail",
  run() {
    throw new PermanentError("No such customer.");
  },
});
const setUp = (more, options) => celeryWorld({ jobs: [echo, add, fail], ...more }, options);

test("arguments become the input, and a repeated send makes one job", async () => {
  const { mill, send, status } = setUp();
  const inputOf = async (id, given) => (await mill.get(await send("echo", id, given))).input;
  expect(await inputOf("a")).toBeUndefined();
  expect(await inputOf("b", { args: ["é"] })).toBe("é");
  expect(await inputOf("c", { kwargs: { n: 1 } })).toEqual({ n: 1 });
  expect(await inputOf("d", { args: [1], kwargs: { n: 1 } })).toEqual({
    args: [1],
    kwargs: { n: 1 },
  });
  const odd = await inputOf("odd", { body: '[[], {"__proto__": 1}, null]' });
  expect(JSON.stringify(odd)).toBe('{"__proto__":1}');
  const marked = '{"__type__": "datetime", "__value__": "2030-01-02T03:04:05"}';
  const body = `[[1.0, 9007199254740993, "9007199254740993 \\" NaN", ${marked}], {}, null]`;
  expect(await inputOf("e", { body })).toEqual([
    1,
    "9007199254740993",
    '9007199254740993 " NaN',
    "2030-01-02T03:04:05Z",
  ]);

  const id = await send("add", "sum", { args: [2, 3] });
  expect(await send("add", "sum", { args: [2, 3] })).toBe(id);
  expect(await status("sum")).toMatchObject({ state: "PENDING" });
  expect(await mill.drain("maths")).toMatchObject({ succeeded: 1 });
  expect(await status("sum")).toMatchObject({ state: "SUCCESS", result: "5" });
  expect(await status("never sent", { wait: 20 })).toEqual({ state: "PENDING", hasWaited: false });
});

test("an eta is held in the store, and an expiry or a cancel revokes the task", async () => {
  const { mill, clock, send, receive, status } = setUp();
  const inDays = (days) => new Date(clock.now() + days * 86_400_000).toISOString();
  await send("py.later", "later", { headers: { eta: inDays(40).replace("Z", "000") } });
  await send("echo", "stale", { headers: { eta: inDays(2), expires: inDays(1) } });
  await mill.cancel(await send("echo", "cancelled"));
  expect(await status("cancelled")).toMatchObject({ state: "REVOKED" });
  await clock.advance("39d");
  await mill.drain();
  expect(await status("stale")).toMatchObject({ state: "REVOKED", error: { code: "expired" } });
  expect(await receive()).toBeUndefined();
  await clock.advance("1d");
  expect((await receive()).headers).toMatchObject({ id: "later", eta: null });
});

test("what cannot run is refused at the send, and nothing is stored", async () => {
  const { mill, call, urlOf, send } = setUp();
  const refusals = [
    ["add", { args: ["one", 2] }, /Invalid input for job "add"/],
    ["echo", { body: "[[NaN], {}, null]" }, /cannot take "NaN"/],
    ["echo", { body: `"${'\\"'.repeat(20_000)}` }, /not JSON/],
    ["echo", { body: "{}" }, /not a Celery task/],
    ["echo", { body: `[[${"[".repeat(200)}${"]".repeat(200)}], {}, null]` }, /nested/],
    ["py.x", { envelope: { "content-type": "application/x-python-serialize" } }, /only JSON/],
    ["py.x", { envelope: { headers: {} } }, /protocol 2/],
    ["py.x", { headers: { compression: "application/x-gzip" } }, /compressed/],
    ["echo", { headers: { eta: "soon" } }, /eta must be/],
    ["echo", { embed: { errbacks: [signature("py.x", "b")] } }, /link_error/],
    ["echo", { embed: { chord: signature("py.x", "b") } }, /chord/],
    ["echo", { chain: [signature("celery.group", "b", [], { subtask_type: "group" })] }, /group/],
    ["echo", { chain: [signature("add", "b", [1], { immutable: true })] }, /Invalid input/],
    ["echo", { chain: [signature("py.x", "b", [], { options: { queue: "q" } })] }, /not marked/],
    ["millrace.chain", { args: [[]] }, /a job of your own/],
    ["add", { args: [1, 2], as: NARROW }, /maths/],
  ];
  for (const [task, given, message] of refusals)
    expect((await failure(send(task, "a", given))).message).toMatch(message);
  const text = call("SendMessage", { QueueUrl: urlOf(), MessageBody: "hello" });
  expect((await failure(text)).message).toMatch(/only Celery's task messages/);
  expect((await mill.list()).jobs).toEqual([]);
});

test("results need the scope read and the job's queue, and reports the scope consume", async () => {
  const { call, send, receive, status } = setUp();
  const id = await send("echo", "theirs");
  await send("py.x", "report", { queue: "app-reports" });
  const receipt = (await receive("app-reports")).headers.millrace_receipt;
  for (const as of [NARROW, SENDER]) {
    for (const denied of [
      () => status("theirs", { as }),
      () => status(id, { as }),
      () => call("CeleryReport", { receipt, state: "SUCCESS" }, as),
      () => call("CeleryRenew", { receipts: [receipt] }, as),
    ])
      expect((await failure(denied())).name).toBe("AccessDenied");
  }
});

test("a chain gives each job the last result, and hands the rest to a Python task once", async () => {
  const { mill, clock, send, receive, status } = setUp({}, { queueNamePrefix: "app." });
  const rest = signature("echo", "f");
  const exact = { __type__: "decimal", __value__: "1.10" };
  const chain = [
    signature("add", "b", [10]),
    signature("echo", "c", [], { kwargs: { unit: "m" } }),
    signature("echo", "d", ["fixed"], { immutable: true, options: { countdown: 60 } }),
    signature("py.x", "e", [exact, 0.5], { options: { queue: "reports" } }),
    rest,
  ];
  const body = JSON.stringify([[1, 2], {}, { chain: chain.toReversed() }]).replace("0.5", "2.0");
  expect(await send("add", "a", { body })).toBe(await send("add", "a", { body }));
  const drainAll = async () => {
    for (const queue of ["maths", "default", "maths"]) await mill.drain(queue);
  };
  await drainAll();
  expect((await status("c")).result).toBe('{"args":[13],"kwargs":{"unit":"m"}}');
  expect(await status("d")).toMatchObject({ state: "PENDING" });
  await clock.advance("1m");
  await drainAll();

  const task = await receive("app-reports");
  expect(task.text).toContain('[["fixed",{"__type__":"decimal","__value__":"1.10"},2.0],{}');
  expect(task.embed.chain).toEqual([rest]);
  expect(task.headers).toMatchObject({ id: "e", parent_id: "d", root_id: "a" });
  expect(task.properties.delivery_info.routing_key).toBe("reports");
  expect(await receive("app-reports")).toBeUndefined();
  expect(await status("f")).toMatchObject({ state: "PENDING" });
  await task.start();
  await task.fail();
  await drainAll();
  expect(await status("f")).toMatchObject({ state: "FAILURE", error: { exception: "{}" } });
  expect(await status("a")).toMatchObject({ state: "SUCCESS", result: "3" });
});

test("a chain's last task learns of a failure, a refused result or a cancel before it", async () => {
  const { mill, send, status } = setUp();
  const between = Array.from({ length: 12 }, (_, index) => signature("echo", `between ${index}`));
  await send("fail", "a", { chain: [...between, signature("echo", "failed")] });
  await send("echo", "b", { args: ["text"], chain: [signature("add", "refused", [1])] });
  await mill.cancel(await send("py.x", "c", { chain: [signature("echo", "cancelled")] }));
  await mill.drain();
  expect((await status("failed")).error.message).toBe("No such customer.");
  expect((await status("refused")).error.message).toMatch(/Invalid input for job "add"/);
  expect(await status("b")).toMatchObject({ state: "SUCCESS" });
  expect(await status("cancelled")).toMatchObject({ state: "REVOKED" });
});

test("so does every other task of a long chain, and each member of a group", async () => {
  const { mill, send, receive, status } = setUp();
  const ids = (prefix) => Array.from({ length: 12 }, (_, index) => `${prefix} é${index}`);
  const links = (prefix) => ids(prefix).map((id) => signature("echo", id));
  const group = signature("celery.group", "group", [], {
    subtask_type: "group",
    kwargs: { tasks: links("member") },
  });
  await send("echo", "a", { chain: [signature("fail", "b"), ...links("ts")] });
  await send("py.x", "c", { chain: [...links("py"), group] });
  expect(await status("py é0")).toMatchObject({ state: "PENDING" });
  await (await receive()).fail();
  await mill.drain();
  for (const id of ids("ts")) expect((await status(id)).error?.message).toBe("No such customer.");
  for (const id of [...ids("py"), ...ids("member")])
    expect((await status(id)).error?.name).toBe("KeyError");
  expect(await status("a")).toMatchObject({ state: "SUCCESS" });
});

test("a task that raises Ignore ends its chain, unless it has sent a replacement", async () => {
  const { clock, send, receive, status } = setUp();
  const chain = [signature("echo", "last")];
  await send("py.x", "a", { chain });
  const replaced = await receive();
  await clock.advance("1s");
  await send("py.y", "a", { chain, headers: { replaced_task_nesting: 1 } });
  await replaced.report("IGNORED");
  expect(await status("last")).toMatchObject({ state: "PENDING" });
  await (await receive()).report("IGNORED");
  expect((await status("last")).error?.message).toMatch(/"py.y" left no result/);
});

test("a swept task does not take on a later failure of its chain", async () => {
  const { mill, clock, send, status } = setUp();
  await send("echo", "a", { chain: [signature("fail", "b"), signature("echo", "c")] });
  await mill.drain();
  await clock.advance("2d");
  await mill.sweep();
  expect(await status("a")).toMatchObject({ state: "PENDING" });
  expect(await status("c")).toMatchObject({ state: "FAILURE" });
});

test("a job that has been deleted is a failure, to one who waits for it or has its id", async () => {
  const { mill, clock, send, status } = setUp();
  const id = await send("echo", "a");
  const gone = { state: "FAILURE", error: { code: "job_not_found" } };
  const timers = vi.spyOn(clock, "setTimer");
  const waiting = status("a", { wait: 7 });
  // A store call's own timer is longer.
  await vi.waitUntil(() => timers.mock.calls.some(([ms]) => ms <= 7000), 20_000);
  await mill.purge("default");
  await clock.advance("7s");
  expect(await waiting).toMatchObject(gone);
  expect(await status(id)).toMatchObject(gone);
});

test("a token that is held to queues learns nothing more of a failure on another", async () => {
  const first = defineJob({ name: "first", queue: "celery", run: () => 1 });
  const { mill, send, status } = setUp({ jobs: [first, echo, fail], remoteQueues: [] });
  await send("fail", "a", { chain: [signature("echo", "b")] });
  await send("first", "c", { chain: [signature("fail", "d"), signature("echo", "e")] });
  for (const queue of ["celery", "default", "celery"]) await mill.drain(queue);
  expect((await failure(status("b", { as: NARROW }))).name).toBe("AccessDenied");
  expect((await status("e")).error.name).toBe("PermanentError");
  expect((await status("e", { as: NARROW })).error.name).toBe("StepError");
});

test("a result outlives a keepFor of 0, unless the sender ignores it", async () => {
  const { mill, send, status } = setUp({ queues: { default: { keepFor: 0 } } });
  await send("echo", "wanted", { args: [1] });
  const ignored = await send("echo", "ignored", { headers: { ignore_result: true } });
  await mill.drain();
  expect(await status("wanted")).toMatchObject({ result: "1" });
  expect(await mill.get(ignored)).toBeNull();
});

test("a marked queue may be one whose jobs run here", async () => {
  const own = defineJob({ name: "own", queue: "celery", run: (n) => n + 1 });
  const far = defineRemoteJob({ name: "far", queue: "images" });
  const { mill, call, urlOf, send, status } = celeryWorld({ jobs: [own, far], remoteQueues: [] });
  expect((await call("ListQueues")).QueueUrls).toContain(urlOf());
  await send("own", "a", { args: [1], chain: [signature("own", "b")] });
  await mill.drain("celery");
  expect((await status("b")).result).toBe("3");
  expect((await failure(send("py.x", "c"))).message).toMatch(/there is no job "py.x"/);
  const allRemote = send("far", "d", { chain: [signature("far", "e")] });
  expect((await failure(allRemote)).message).toMatch(/at least one with a handler/);
});
