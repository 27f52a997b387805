import { eq, sql } from "drizzle-orm";
import * as kysely from "kysely";
import { defineJob, MillraceError } from "millrace";
import { expect, test } from "vitest";
import { z } from "zod";
import { newDatabase } from "#store";
import { counter, finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

function writing(context, statements, result) {
  context.writeOnSuccess(statements);
  return result;
}

async function setUp() {
  const open = newDatabase();
  const app = await open.app();
  const note = (what) => app.db.insert(app.ledger).values({ what });
  return { w: world(open), ...app, note };
}

test("a step's statements of every form commit with it, and users' text stays text", async () => {
  const { w, db, ledger, note, entries } = await setUp();
  const odd = `:queue :now "millrace". $1 ?1 '`;
  const raw = (query) => (db.run ? db.run(query) : db.execute(query));
  const job = workflow(async (ctx) => {
    const result = await ctx.step("write", (step) =>
      writing(
        step,
        [
          note("old"),
          db.update(ledger).set({ what: odd }).where(eq(ledger.what, "old")).returning(),
          sql`INSERT INTO ${ledger} VALUES (':now')`,
          raw(sql`INSERT INTO ${ledger} VALUES (${"raw"})`),
        ],
        { at: new Date(0) },
      ),
    );
    await ctx.sleep("pause", 1);
    return result;
  });
  expect((await finished(w.mill({ jobs: [job] }), job)).result).toEqual({
    at: "1970-01-01T00:00:00.000Z",
  });
  expect(await entries()).toEqual([":now", odd, "raw"]);
});

test("plain statements and Kysely's commit too", async () => {
  const { w, db, ledger, entries } = await setUp();
  const isSqlite = "run" in db;
  const table = /from (.*)/.exec(db.select().from(ledger).toSQL().sql)[1];
  const dialect = isSqlite ? new kysely.SqliteDialect({}) : new kysely.PostgresDialect({});
  const builder = new kysely.Kysely({ dialect });
  const insert = (what) => builder.insertInto(table.replaceAll('"', "")).values({ what });
  const job = workflow((ctx) =>
    ctx.writeOnSuccess([
      { sql: `INSERT INTO ${table} VALUES (${isSqlite ? "?" : "$1"});`, params: ["plain; '?1"] },
      { sql: `INSERT INTO ${table} VALUES ('no; values') -- nor; here` },
      insert("built"),
      insert("compiled").compile(),
    ]),
  );
  expect((await finished(w.mill({ jobs: [job] }), job)).state).toBe("succeeded");
  expect(await entries()).toEqual(["built", "compiled", "no; values", "plain; '?1"]);
});

test.each(["step", "job"])(
  "a statement that fails rolls back the rest, and the %s is tried again",
  async (what) => {
    const { w, db, users, note, entries, names } = await setUp();
    await db.insert(users).values({ name: "try 1" });
    const work = (context) =>
      writing(
        context,
        [note("once"), db.insert(users).values({ name: `try ${context.attempt}` })],
        context.attempt,
      );
    const job = workflow((ctx) => (what === "step" ? ctx.step("write", work) : work(ctx)));
    expect((await finished(w.mill({ jobs: [job] }), job)).result).toBe(2);
    expect([await entries(), await names()]).toEqual([["once"], ["try 1", "try 2"]]);
    expect(w.logs).toMatchObject([{ error: expect.stringMatching(/unique/i) }]);
  },
);

test.each([
  ["step", "1d"],
  ["job", "1d"],
  ["job", 0],
])("a %s kept for %s whose commit loses its reply is applied once", async (what, keepFor) => {
  const { w, db, users, names } = await setUp();
  const [ran, calls] = [counter(), counter()];
  const work = ran("work", (context) =>
    writing(context, [db.insert(users).values({ name: "ada" })], 7),
  );
  const job = workflow((ctx) => (what === "step" ? ctx.step("write", work) : work(ctx)), {
    keepFor,
  });
  const mill = w.intercepted(
    async (operation, _, proceed) => {
      const reply = await calls(operation, proceed)();
      if (operation === "commit" && calls.counts.commit === 1) throw new Error("Lost");
      return reply;
    },
    { jobs: [job] },
  );
  await mill.enqueue(job);
  const [report] = await Promise.all([mill.drain(), w.clock.advance("1s")]);
  expect(report).toMatchObject({ succeeded: 1, lost: 0, retried: 0 });
  expect([await names(), ran.counts, calls.counts.commit]).toEqual([["ada"], { work: 1 }, 2]);
});

test.each(["step", "job"])(
  "a %s whose job was cancelled or replaced meanwhile writes nothing",
  async (what) => {
    const { w, note, entries } = await setUp();
    const other = w.mill();
    const unique = { key: "k", onConflict: "replace" };
    const job = workflow((ctx, input) => {
      const work = async (context) => {
        if (input === "cancelled") await other.cancel(ctx.id);
        if (input === "replaced") await other.enqueue(job, "new", { unique });
        context.writeOnSuccess([note(input)]);
      };
      return what === "step" ? ctx.step("write", work) : work(ctx);
    });
    const mill = w.mill({ jobs: [job] });
    await mill.enqueue(job, "cancelled");
    await mill.enqueue(job, "replaced", { unique });
    expect(await mill.runUntilIdle()).toMatchObject({ cancelled: 1, replaced: 1, succeeded: 1 });
    expect(await entries()).toEqual(["new"]);
  },
);

test("a stale lease commits nothing, and repeats that race are applied once", async () => {
  const open = newDatabase();
  const [w, app] = [world(open), await open.app()];
  const { id } = await w.mill().enqueue("job");
  const store = open(w.clock);
  const queue = "default";
  const claim = (lease) =>
    store.claim({
      queue,
      lease,
      leaseFor: 100,
      limit: 1,
      maxBytes: 1e6,
      acks: [],
      retries: [],
      extensions: [],
    });
  const commit = (lease) =>
    store.commit({
      queue,
      statements: [app.db.insert(app.users).values({ name: lease })],
      save: { id, lease, entries: [{ name: "step", body: "{}" }], sends: [] },
    });
  await claim("stale");
  await w.clock.advance(100);
  await claim("fresh");
  expect(await commit("stale")).toBe(false);
  expect((await Promise.all(range(4).map(() => commit("fresh")))).sort()).toEqual([
    false,
    false,
    false,
    true,
  ]);
  expect(await app.names()).toEqual(["fresh"]);
  await store.close();
});

test("each job of a batch can commit its own statements", async () => {
  const { w, note, entries } = await setUp();
  const runBatch = (jobs) => jobs.map(({ input, ctx }) => writing(ctx, [note(input)], input));
  const mill = w.mill({ jobs: [defineJob({ name: "batch", batch: { size: 2 }, runBatch })] });
  const [, second] = await mill.enqueueMany("batch", ["a", "b"]);
  await mill.runUntilIdle();
  expect([await entries(), await mill.result(second.id)]).toEqual([["a", "b"], "b"]);
});

test.each([
  [
    async (context, note) => context.writeOnSuccess([await note("early")]),
    /statements\[0\].*do not await it/,
  ],
  ...[
    [{ sql: "SELECT 1; SELECT 2" }, /statements\[1\].*several statements/],
    [{ sql: "/* now */ commit" }, /begins or ends a transaction/],
    [{ sql: "SELECT ?", args: [1] }, /values in params/],
    [kysely.sql`SELECT 1`, /compile\(db\)/],
  ].map(([query, message]) => [
    (context, note) => context.writeOnSuccess([note("lost"), query]),
    message,
  ]),
  [(context, note) => writing(context, [note("lost")], 1n), /result is a BigInt/],
])("misuse %# fails at once, with the cure", async (misuse, message) => {
  const { w, note, entries } = await setUp();
  const job = workflow((ctx, inStep) =>
    inStep ? ctx.step("write", (step) => misuse(step, note)) : misuse(ctx, note),
  );
  const mill = w.mill({ jobs: [job] });
  for (const inStep of [true, false]) {
    const { errors } = await finished(mill, job, inStep);
    expect(errors).toMatchObject([{ message: expect.stringMatching(message) }]);
  }
  expect(await entries()).not.toContain("lost");
});

test("a job's writes wait through a sleep, are dropped by a throw, and cannot come from a step", async () => {
  const { w, note, entries } = await setUp();
  const job = workflow(async (ctx, how) => {
    ctx.writeOnSuccess([note(how)]);
    if (how === "throws") throw new Error("Swallowed");
    if (how === "in a step") await ctx.step("a", () => ctx.writeOnSuccess([note(how)]));
    await ctx.sleep("pause", 1);
  });
  const middleware = [{ run: (_, next) => next().catch((error) => error.message) }];
  const mill = w.mill({ jobs: [job], middleware });
  for (const how of ["sleeps", "throws"]) await finished(mill, job, how);
  expect((await finished(mill, job, "in a step")).result).toMatch(/Use the step's own/);
  expect(await entries()).toEqual(["sleeps"]);
});

test("a refusal that follows a lost reply is not taken for the step's failure", async () => {
  const { w, note, entries } = await setUp();
  const job = workflow((ctx) =>
    ctx.step("write", (step) => writing(step, [note("once")], 7), { retry: { attempts: 1 } }),
  );
  let commits = 0;
  const mill = w.intercepted(
    async (operation, _, proceed) => {
      if (operation !== "commit") return proceed();
      if (++commits > 1) throw new MillraceError("store_failed", "Refused");
      await proceed();
      throw new Error("Lost");
    },
    { jobs: [job] },
  );
  const { id } = await mill.enqueue(job);
  await Promise.all([mill.drain(), w.clock.advance("5s")]);
  await mill.drain();
  expect([await mill.result(id), await entries()]).toEqual([7, ["once"]]);
});

test("a run's input is pinned by its first commit, even after one that was rejected", async () => {
  const { w, note } = await setUp();
  const seen = [];
  const input = z.object({ ref: z.number().default(() => Math.random()) });
  const job = workflow(
    async (ctx, { ref }) => {
      seen.push(ref);
      const statement = ({ attempt }) =>
        attempt > 1 ? note("a") : { sql: "NONSENSE", params: [] };
      await ctx.step("write", (step) => writing(step, [ctx.key ? statement(step) : note("b")]));
      await ctx.sleep("pause", 1);
    },
    { input },
  );
  const mill = w.mill({ jobs: [job] });
  for (const options of [{}, { key: "rejected at first" }]) {
    expect((await finished(mill, job, {}, options)).state).toBe("succeeded");
    expect(new Set(seen.splice(0)).size).toBe(1);
  }
});
