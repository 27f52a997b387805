import { createMillrace, defineJob } from "millrace";
import { postgres } from "millrace/postgres";
import { describe, expect, onTestFinished, test } from "vitest";
import { newPool, newSchema } from "../support/postgres.ts";
import { failure, range, recordingLogger } from "../support/world.ts";
import { newPostgresJs, POSTGRES_JS, TRANSACTION_FORMS } from "./libraries.ts";

const welcome = defineJob({ name: "welcome", topics: ["joined"], run: (name) => name });
const NOTHING = { users: [], jobs: [] };
const AWKWARD = `it's "?1" $1 \\ {a,b} \u{1F600}`;

describe.each(Object.entries(TRANSACTION_FORMS))("in a transaction of %s", (name, open) => {
  async function setUp(options = {}) {
    const app = await open();
    const mill = createMillrace({
      store: app.store,
      jobs: [welcome],
      log: recordingLogger(),
      ...options,
    });
    onTestFinished(() => mill.close());
    const stored = async () => {
      const { jobs } = await mill.list({ limit: 1000 });
      const { ready, scheduled } = await mill.stats("default");
      expect(ready + scheduled).toBe(jobs.length);
      return { users: await app.names(), jobs: jobs.map((job) => job.input).sort() };
    };
    return {
      ...app,
      mill,
      stored,
      insert: (user) => `INSERT INTO ${app.users} VALUES ('${user}')`,
    };
  }

  test("a job commits with the app's row, even on first use", async () => {
    const { transaction, mill, insert, stored } = await setUp();
    const { id } = await transaction(async (tx, run) => {
      await run(insert("ada"));
      return mill.enqueue(welcome, AWKWARD, { tx });
    });
    expect(await stored()).toEqual({ users: ["ada"], jobs: [AWKWARD] });
    await mill.drain();
    expect(await mill.result(id)).toBe(AWKWARD);
  });

  test("a job rolls back with the app's row, before and after the schema exists", async () => {
    const { transaction, mill, insert, stored } = await setUp();
    for (const _ of range(2)) {
      const doomed = transaction(async (tx, run) => {
        await run(insert("ada"));
        await mill.enqueueMany(welcome, ["x".repeat(50_000), "y"], { tx });
        await mill.publish("joined", "ada", { tx });
        throw new Error("changed my mind");
      });
      expect((await failure(doomed)).message).toBe("changed my mind");
      expect(await stored()).toEqual(NOTHING);
    }
  });

  test("keys and replacements answer as they do outside one", async () => {
    const { transaction, mill, stored } = await setUp();
    const options = { key: "k", expiresIn: "1h", debounce: { key: "d", wait: "1m" } };
    const first = await mill.enqueue(welcome, "old", options);
    const again = await transaction((tx) => mill.enqueue(welcome, "new", { ...options, tx }));
    expect([again, (await stored()).jobs]).toEqual([{ id: first.id, created: false }, ["new"]]);
  });

  test("enqueues and the app's writes may run side by side, and the counts stay true", async () => {
    const { transaction, mill, stored, users } = await setUp();
    const names = range(8).map((n) => `user ${n}`);
    const addTwo = async (run, user, ticks) => {
      for (const _ of range(ticks)) await undefined;
      await run(`INSERT INTO ${users} VALUES ('${user} a'), ('${user} b')`);
    };
    await transaction((tx, run) =>
      Promise.all(
        names.flatMap((user, n) => [addTwo(run, user, n * 9), mill.enqueue(welcome, user, { tx })]),
      ),
    );
    expect(await stored()).toEqual({
      users: names.flatMap((user) => [`${user} a`, `${user} b`]),
      jobs: names,
    });
  });

  test("an enqueue made after the end is refused", async () => {
    const { transaction, mill, stored } = await setUp();
    await mill.migrate();
    const { tx } = await transaction(async (tx) => ({ tx }));
    const error = await failure(mill.enqueue(welcome, "late", { tx }));
    expect([error.code, error.message]).toEqual([
      "invalid_option",
      expect.stringMatching(/had ended/),
    ]);
    expect(await stored()).toEqual(NOTHING);
  });

  // Version 3 keeps no trace of a transaction's end, and gives no way to watch for it.
  test.skipIf(/^(Drizzle on )?postgres\.js 3/.test(name)).each(["enqueue", "publish", "start"])(
    "a slow %s does not join the connection's next transaction",
    async (how) => {
      const validation = Promise.withResolvers();
      const validate = (value) => validation.promise.then(() => ({ value }));
      const input = { "~standard": { version: 1, vendor: "test", validate } };
      const slow = defineJob({ name: "slow", topics: ["slow"], input, run() {} });
      const { transaction, mill, insert, stored } = await setUp({ jobs: [slow] });
      await transaction((tx) => mill.enqueue("other", "first", { tx }));
      let late: Promise<Error>;
      await failure(
        transaction(async (tx) => {
          const job =
            how === "start" ? [slow.with("never signed up")] : ["slow", "never signed up"];
          late = failure(mill[how](...job, { tx }));
          throw new Error("card declined");
        }),
      );
      await transaction(async (_, run) => {
        await run(insert("bo"));
        validation.resolve();
        expect((await late).message).toMatch(/had ended/);
      });
      expect(await stored()).toEqual({ users: ["bo"], jobs: ["first"] });
    },
  );

  test.skipIf(name.includes("from BEGIN"))("the database itself is refused as such", async () => {
    const { db, mill, stored } = await setUp();
    const { message } = await failure(mill.enqueue(welcome, "ada", { tx: db }));
    expect([message, await stored()]).toEqual([
      expect.stringMatching(/the database itself/),
      NOTHING,
    ]);
  });

  test("writeOnSuccess commits a statement with its job, or none of them", async () => {
    let statementsFor: (user: string) => object[];
    const write = defineJob({
      name: "write",
      retry: { attempts: 1 },
      run: (user, ctx) => ctx.writeOnSuccess(statementsFor(user)),
    });
    const { db, mill, insert, names, users } = await setUp({ jobs: [write] });
    // Knex's builder where there is one.
    const add = (user) =>
      db?.queryBuilder
        ? db(users.replaceAll('"', "")).insert({ name: user })
        : { sql: insert(user) };
    statementsFor = (user) => [add(user), { sql: insert("once") }];
    for (const user of ["ada", "bo"]) {
      await mill.enqueue(write, user);
      await mill.drain();
    }
    expect([await names(), await mill.stats("default")]).toMatchObject([
      ["ada", "once"],
      { succeeded: 1, dead: 1 },
    ]);
  });

  test("the engine's own write neither joins it nor rolls back with it", async () => {
    const { transaction, mill, insert, stored } = await setUp();
    await mill.migrate();
    let apart: Promise<unknown>;
    await failure(
      transaction(async (_, run) => {
        await run(insert("ada"));
        apart = mill.enqueue(welcome, "apart");
        await Promise.race([apart, new Promise((resolve) => setTimeout(resolve, 50))]);
        throw new Error("changed my mind");
      }),
    );
    await apart;
    expect(await stored()).toEqual({ users: [], jobs: ["apart"] });
  });
});

test.each([
  ["Kysely on better-sqlite3", "Kysely on Postgres"],
  ["Kysely on Postgres", "Kysely on better-sqlite3"],
  ["Knex on Postgres", "Knex on better-sqlite3"],
  ["Knex on better-sqlite3", "Knex on Postgres"],
  ["Prisma on better-sqlite3", "Prisma on Postgres"],
  ["Kysely on better-sqlite3", "Knex on better-sqlite3"],
  ["PGlite", "Knex on Postgres"],
])(
  "a transaction of %s is refused by the store of another database, for %s",
  async (theirs, ours) => {
    const [app, { store }] = [await TRANSACTION_FORMS[theirs](), await TRANSACTION_FORMS[ours]()];
    const mill = createMillrace({ store });
    onTestFinished(() => mill.close());
    const error = await failure(app.transaction((tx) => mill.enqueue(welcome, "private", { tx })));
    expect(error.message).toMatch(/^tx (must be an open|is not on|does not seem to be on)/);
    expect(error.message).not.toMatch(/itself|private/);
    expect((await mill.list()).jobs).toEqual([]);
  },
);

test.each(Object.entries(POSTGRES_JS))(
  "releasing a connection of %s under a late enqueue leaves its next user's answers whole",
  async (_, connect) => {
    const schema = newSchema();
    const mill = createMillrace({ store: postgres(newPool(), { schema }), jobs: [welcome] });
    onTestFinished(() => mill.close());
    await mill.migrate();
    // Unprepared, each statement with parameters is sent in two parts.
    const db = newPostgresJs(connect, { max: 1, prepare: false });
    for (const round of range(20)) {
      const tx = await db.reserve();
      await tx.unsafe("BEGIN");
      const late = mill.enqueue(welcome, "late", { tx }).catch(() => {});
      const next = db.unsafe(`SELECT ${round} AS round`).execute();
      await tx.unsafe("SELECT pg_sleep(0.005); ROLLBACK");
      tx.release();
      expect([...(await next)]).toEqual([{ round }]);
      await late;
    }
    expect((await mill.list()).jobs).toEqual([]);
  },
);
