import { expect, test } from "vitest";
import { counter, finished, workflow } from "../support/workflows.ts";
import { failure, range, world } from "../support/world.ts";

test("sleeping frees the slot, costs no attempt, outlives an expiry and ends on time", async () => {
  const w = world();
  const start = w.clock.now();
  const job = workflow(
    async (ctx) => {
      await ctx.sleep("first", "3d");
      const woke = await ctx.step("look", () => w.clock.now() - start);
      await ctx.sleepUntil("second", new Date(start + 400 * 86_400_000));
      await ctx.sleepUntil("past", new Date(0));
      return [woke, w.clock.now() - start].map((ms) => ms / 86_400_000);
    },
    { retry: { attempts: 1 } },
  );
  const mill = w.mill({ jobs: [job], queues: { default: { concurrency: 1, limit: 1 } } });
  const all = await mill.enqueueMany(job, range(3), { expiresIn: "1m" });
  expect(await mill.drain()).toMatchObject({ suspended: 3, nextDueIn: 3 * 86_400_000 });
  expect(await mill.stats("default")).toMatchObject({ waiting: 3, running: 0 });
  await mill.runUntilIdle({ fastForward: true });
  for (const { id } of all)
    expect(await mill.get(id)).toMatchObject({ result: [3, 400], attempt: 1 });
});

test("an early signal is kept, and a wait after one that timed out gets the later signal", async () => {
  const w = world();
  const job = workflow(async (ctx) => [
    await ctx.waitFor("go"),
    (await ctx.waitFor("go", { timeout: "1h" })) === undefined,
    await ctx.waitFor("go", { timeout: "1h" }),
    await ctx.waitFor("empty"),
  ]);
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  expect(await mill.signal(id, "go", "early")).toBe(true);
  await mill.drain();
  await w.clock.advance("1h");
  await mill.drain();
  await mill.signal(id, "go", { at: new Date(0) });
  await mill.signal(id, "empty");
  await mill.drain();
  expect(await mill.result(id)).toEqual(["early", true, { at: "1970-01-01T00:00:00.000Z" }, null]);
  expect([await mill.signal(id, "go"), await mill.signal("nobody", "go")]).toEqual([false, false]);
});

test("signals are taken in order, each once, and one with a repeated key is dropped", async () => {
  const job = workflow(async (ctx) => [
    ...(await Promise.all(range(2).map(() => ctx.waitFor("n")))),
    await ctx.waitFor("n"),
    (await ctx.waitFor("n", { timeout: 0 })) ?? "no more",
  ]);
  const mill = world().mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  for (const [n, idempotencyKey] of ["z", "z", "a", undefined].entries()) {
    expect(await mill.signal(id, "n", n, { idempotencyKey })).toBe(true);
  }
  await mill.runUntilIdle();
  expect(await mill.result(id)).toEqual([0, 2, 3, "no more"]);
});

test.each([
  ["in time", "59m", ["yes", "none"]],
  ["too late", "61m", ["timed out", "yes"]],
])("a signal that came %s is judged so, however late the run resumes", async (_, after, result) => {
  const w = world();
  const job = workflow(async (ctx) => [
    (await ctx.waitFor("ok", { timeout: "1h" })) ?? "timed out",
    (await ctx.waitFor("ok", { timeout: 0 })) ?? "none",
  ]);
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  await w.clock.advance(after);
  await mill.signal(id, "ok", "yes");
  await w.clock.advance("1d");
  await mill.drain();
  expect(await mill.result(id)).toEqual(result);
});

test("a signal that comes just as the run is suspended wakes it", async () => {
  const w = world();
  const job = workflow((ctx) => ctx.waitFor("go"));
  const sender = w.mill();
  const { id } = await sender.enqueue(job);
  const mill = w.intercepted(
    async (_, request, proceed) => {
      if (request?.retries?.some(({ wait }) => wait)) await sender.signal(id, "go", "now");
      return proceed();
    },
    { jobs: [job] },
  );
  expect(await mill.drain()).toMatchObject({ suspended: 1, succeeded: 1 });
});

test("a run that is busy with steps hears a signal", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    let isStopped = false;
    ctx.waitFor("stop").then(() => {
      isStopped = true;
    });
    let pages = 0;
    for (; !isStopped && pages < 50; pages++) await ctx.step("page", () => w.sleep(400));
    return pages;
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  w.clock.setTimer(500, () => mill.signal(id, "stop"));
  await Promise.all([mill.drain(), w.clock.advance("30s")]);
  expect(await mill.result(id)).toBe(3);
});

test("a wait that lost a race does not take the signal from the next", async () => {
  const w = world();
  const job = workflow(async (ctx) => {
    for (let reminders = 0; ; reminders++) {
      if (await Promise.race([ctx.waitFor("ok"), ctx.sleep("remind", "1d")])) return reminders;
    }
  });
  const mill = w.mill({ jobs: [job] });
  const { id } = await mill.enqueue(job);
  for (const _ of range(3)) await mill.drain().then(() => w.clock.advance("23h61m"));
  await mill.drain();
  await mill.signal(id, "ok", true);
  await mill.drain();
  expect(await mill.result(id)).toBe(3);
});

test("a wait that is not yet awaited suspends nothing", async () => {
  const w = world();
  const ran = counter();
  const job = workflow(async (ctx) => {
    const answer = ctx.waitFor("ok");
    await w.sleep(10);
    await ctx.step("ask", ran("ask"));
    return answer;
  });
  const mill = w.mill({ jobs: [job] });
  await mill.enqueue(job);
  const [report] = await Promise.all([mill.drain(), w.clock.advance(10)]);
  expect([report.suspended, ran.counts, w.logs]).toEqual([1, { ask: 1 }, []]);
});

test("under perKey 1, a workflow that waits holds up its own key and no other", async () => {
  const order = [];
  const job = workflow(async (ctx, name) => {
    if (name === "a1") await ctx.sleep("pause", "1h");
    order.push(name);
  });
  const mill = world().mill({ jobs: [job], queues: { default: { perKey: 1 } } });
  await mill.enqueueMany(job, ["a1", "a2", "b1"], (name) => ({ key: name[0] }));
  await mill.runUntilIdle({ fastForward: true });
  expect(order).toEqual(["b1", "a1", "a2"]);
});

test("a run that waits for ever leaves the test mill idle, and a bad signal is refused", async () => {
  const job = workflow((ctx) => ctx.waitFor("go"));
  const schedules = [{ name: "hourly", job: "workflow", cron: "0 * * * *" }];
  const mill = world().mill({ jobs: [job], schedules });
  const { id, state } = await finished(mill, job);
  expect(state).toBe("waiting");
  expect((await failure(mill.signal(id, "go", { n: 1n }))).message).toMatch(
    /signal\.n is a BigInt/,
  );
  expect((await failure(mill.signal(id, { approved: true }))).message).toMatch(/signal's name/);
});

test("a wait for any of several signals takes them in order of arrival, and leaves the rest", async () => {
  const job = workflow(async (ctx) => {
    const cart = [];
    for (;;) {
      const { name, value } = await ctx.waitFor(["add", "checkout"]);
      if (name === "checkout") return [cart, await ctx.waitFor("add")];
      cart.push(await ctx.step("price", () => value));
    }
  });
  const mill = world().mill({ jobs: [job] });
  const { id } = await finished(mill, job);
  for (const [n, name] of ["add", "add", "checkout", "add"].entries())
    await mill.signal(id, name, n);
  await mill.drain();
  expect(await mill.result(id)).toEqual([[0, 1], 3]);
});

test("a run that died of a timeout waits again when it is retried", async () => {
  const job = workflow(
    async (ctx) =>
      (await ctx.waitFor("ok", { timeout: "1h" })) ?? Promise.reject(new Error("Nobody")),
  );
  const mill = world().mill({ jobs: [job] });
  const { id, state } = await finished(mill, job);
  await mill.retry(id);
  await mill.signal(id, "ok", "yes");
  await mill.drain();
  expect([state, await mill.result(id)]).toEqual(["dead", "yes"]);
});
