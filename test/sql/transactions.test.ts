import { createMillrace, createProducer, defineJob } from "millrace";
import { describe, expect, onTestFinished, test } from "vitest";
import { z } from "zod";
import { forms, newDatabase } from "#store";
import { failure, range } from "../support/world.ts";

const welcome = defineJob({
  name: "welcome",
  queue: "emails",
  input: z.string().min(1),
  run: (name) => name.length,
});

/** A database that Millrace has never touched. */
async function setUp(options = {}) {
  const open = newDatabase();
  const wakes = [];
  const wake = (queue, delay) => wakes.push([queue, delay]);
  const mill = createMillrace({ store: open(), jobs: [welcome], wake, ...options });
  onTestFinished(() => mill.close());
  const app = await open.app();
  const stored = async () => {
    const { jobs } = await mill.list({ limit: 1000 });
    expect((await mill.stats("emails")).ready).toBe(jobs.length);
    return { users: await app.names(), jobs: jobs.map((job) => job.input).sort() };
  };
  return {
    ...app,
    mill,
    wakes,
    stored,
    open,
    add: (on, name) => on.insert(app.users).values({ name }),
  };
}

/** `join(mill, db, input, options)` enqueues with the app's writes. */
function flowControlTest(join) {
  test("keys, replacements and deadlines work there too", async () => {
    const { db, mill } = await setUp({ queues: { emails: { perKey: 1 } } });
    const options = { key: "k", expiresIn: "1h", debounce: { key: "d", wait: 0 } };
    const first = await join(mill, db, "a", options);
    expect(await join(mill, db, "bb", options)).toEqual({ id: first.id, created: false });
    await mill.drain("emails");
    expect(await mill.result(first.id)).toBe(2);
  });

  test("tags work there too", async () => {
    const { db, mill } = await setUp();
    const { id } = await join(mill, db, "a", { tags: ["b", ":now ?"] });
    expect((await mill.list({ tag: "b" })).jobs).toMatchObject([{ id, tags: ["b", ":now ?"] }]);
  });
}

const NOTHING = { users: [], jobs: [] };

function transactionTests() {
  flowControlTest((mill, db, input, options) =>
    db.transaction((tx) => mill.enqueue(welcome, input, { ...options, tx })),
  );

  test("a job commits with the app's row, even on first use, and wake() then reaches its consumer", async () => {
    const { db, mill, add, stored, wakes } = await setUp();
    const { id, created } = await db.transaction(async (tx) => {
      await add(tx, "ada");
      return mill.enqueue(welcome, "ada", { tx });
    });
    expect([created, await stored()]).toEqual([true, { users: ["ada"], jobs: ["ada"] }]);
    await mill.wake();
    expect(wakes).toEqual([
      ["emails", 1000],
      ["emails", 0],
    ]);
    await mill.drain("emails");
    expect(await mill.result(id)).toBe(3);
  });

  test("a publish to several queues commits or rolls back whole, even on first use", async () => {
    const jobs = ["a", "b", "c"].map((name) =>
      defineJob({ name, queue: name, topics: ["t"], run() {} }),
    );
    const { db, mill } = await setUp({ jobs });
    await failure(db.transaction((tx) => mill.publish("t", 1, { tx }).then(() => tx.rollback())));
    await db.transaction((tx) => mill.publish("t", 2, { tx }));
    expect((await mill.list()).jobs.map(({ input }) => input)).toEqual([2, 2, 2]);
  });

  test("a publish in a transaction reaches another service's subscriber", async () => {
    const subscriber = (name) => defineJob({ name, queue: name, topics: ["t"], run() {} });
    const { db, mill, open } = await setUp({ jobs: [subscriber("ours")] });
    const other = createMillrace({ store: open(), jobs: [subscriber("theirs")] });
    await other.sweep();
    await other.close();
    await failure(db.transaction((tx) => mill.publish("t", 1, { tx }).then(() => tx.rollback())));
    await db.transaction((tx) => mill.publish("t", 2, { tx }));
    const { jobs } = await mill.list();
    expect(jobs.map(({ name, input }) => `${name} ${input}`).sort()).toEqual([
      "ours 2",
      "theirs 2",
    ]);
  });

  test("write a row, enqueue, await something, throw: neither remains", async () => {
    const { db, mill, add, stored } = await setUp();
    // Once before the schema exists, and once after.
    for (const _ of range(2)) {
      const doomed = db.transaction(async (tx) => {
        await add(tx, "ada");
        await mill.enqueue(welcome, "ada", { tx });
        await mill.enqueueMany(welcome, ["x".repeat(50_000), "y"], { tx });
        await crypto.subtle.digest("SHA-256", new Uint8Array(1));
        throw new Error("changed my mind");
      });
      expect((await failure(doomed)).message).toBe("changed my mind");
      expect(await stored()).toEqual(NOTHING);
    }
  });

  test("nobody else sees the job before the commit", async () => {
    const { db, mill } = await setUp();
    await mill.migrate();
    await db.transaction(async (tx) => {
      const { id } = await mill.enqueue(welcome, "ada", { tx });
      expect([await mill.get(id), await mill.stats()]).toEqual([null, []]);
    });
  });

  test("rolling back to a savepoint takes only its own job", async () => {
    const { db, mill, stored } = await setUp();
    await db.transaction(async (tx) => {
      await mill.enqueue(welcome, "kept", { tx });
      const inner = tx.transaction(async (savepoint) => {
        await mill.enqueue(welcome, "undone", { tx: savepoint });
        savepoint.rollback();
      });
      await failure(inner);
    });
    expect((await stored()).jobs).toEqual(["kept"]);
  });

  test("enqueues and the app's writes may run side by side in one transaction", async () => {
    const { db, mill, add, stored } = await setUp();
    const names = range(8).map((n) => `user ${n}`);
    await db.transaction((tx) =>
      Promise.all(names.flatMap((name) => [add(tx, name), mill.enqueue(welcome, name, { tx })])),
    );
    expect(await stored()).toEqual({ users: names, jobs: names });
  });

  test("an idempotency key answers with its holder, and bad input leaves the transaction usable", async () => {
    const { db, mill, add, stored } = await setUp();
    const first = await mill.enqueue(welcome, "ada", { idempotencyKey: "k" });
    await db.transaction(async (tx) => {
      const again = await mill.enqueue(welcome, "other", { tx, idempotencyKey: "k" });
      expect(again).toEqual({ id: first.id, created: false });
      expect((await failure(mill.enqueue(welcome, "", { tx }))).code).toBe("invalid_input");
      await add(tx, "ada");
    });
    expect(await stored()).toEqual({ users: ["ada"], jobs: ["ada"] });
  });

  test("an enqueue that was not awaited cannot outlive a rollback", async () => {
    const { db, mill, stored } = await setUp();
    await mill.migrate();
    let ended: object;
    await failure(
      db.transaction(async (tx) => {
        ended = tx;
        tx.rollback();
      }),
    );
    const { message } = await failure(mill.enqueue(welcome, "late", { tx: ended }));
    expect([message, await stored()]).toEqual([
      expect.stringMatching(/Await each enqueue/),
      NOTHING,
    ]);
  });

  test("with autoMigrate off, an empty database is refused and the transaction can go on", async () => {
    const { db, open, add, names } = await setUp();
    const producer = createProducer({ store: open(undefined, { autoMigrate: false }) });
    onTestFinished(producer.close);
    await db.transaction(async (tx) => {
      expect((await failure(producer.enqueue("welcome", "ada", { tx }))).code).toBe(
        "schema_outdated",
      );
      await add(tx, "ada");
    });
    expect(await names()).toEqual(["ada"]);
  });

  test("the jobs of one call cannot be split between transactions", async () => {
    const { db, mill, stored } = await setUp();
    await db.transaction(async (tx) => {
      const split = mill.enqueueMany(welcome, ["a", "b"], (_, index) => (index ? { tx } : {}));
      expect((await failure(split)).message).toMatch(/the same tx/);
    });
    expect(await stored()).toEqual(NOTHING);
  });
}

function batchTests() {
  flowControlTest(async (mill, db, input, options) => {
    const { statements, committed } = await mill.prepare(db, welcome, input, options);
    return committed(await db.batch(statements));
  });

  test("reject is refused, since the batch would commit all the same", async () => {
    const { db, mill } = await setUp();
    const unique = { key: "k", onConflict: "reject" };
    await expect(mill.prepare(db, welcome, "a", { unique })).rejects.toThrow("Use enqueue()");
  });

  test("a job commits with the app's row, even on first use, and committed() wakes its consumer", async () => {
    const { db, mill, add, stored, users, wakes } = await setUp();
    const job = await mill.prepare(db, welcome, "ada");
    expect(await stored()).toEqual(NOTHING);
    const results = await db.batch([add(db, "ada"), db.select().from(users), ...job.statements]);
    expect(await job.committed(results)).toEqual({ id: job.id, created: true });
    expect(await stored()).toEqual({ users: ["ada"], jobs: ["ada"] });
    expect(wakes).toEqual([
      ["emails", 1000],
      ["emails", 0],
    ]);
    await mill.drain("emails");
    expect(await mill.result(job.id)).toBe(3);
  });

  test("when a later statement fails, neither remains, and the batch can be sent again", async () => {
    const { db, mill, add, stored, users } = await setUp();
    const large = "x".repeat(50_000);
    const jobs = await mill.prepareMany(db, welcome, ["ada", large]);
    await failure(db.batch([add(db, "ada"), ...jobs.statements, add(db, "ada")]));
    for (const results of [undefined, await db.batch([db.select().from(users)])]) {
      expect((await failure(jobs.committed(results))).message).toMatch(/needs the results/);
    }
    expect(await stored()).toEqual(NOTHING);
    await db.batch(jobs.statements);
    const results = await db.batch([...jobs.statements, add(db, "ada")]);
    expect(await jobs.committed(results)).toEqual(jobs.ids.map((id) => ({ id, created: true })));
    expect(await stored()).toEqual({ users: ["ada"], jobs: ["ada", large] });
  });

  test("committed() answers with the holder of an idempotency key", async () => {
    const { db, mill } = await setUp();
    const first = await mill.enqueue(welcome, "ada", { idempotencyKey: "k" });
    const again = await mill.prepare(db, welcome, "other", { idempotencyKey: "k" });
    const fresh = await mill.prepare(db, welcome, "bo", { idempotencyKey: "new", delay: "1h" });
    const results = await db.batch([...again.statements, ...fresh.statements]);
    expect(await again.committed(results)).toEqual({ id: first.id, created: false });
    expect(await fresh.committed(results)).toEqual({ id: fresh.id, created: true });
    expect(await mill.stats("emails")).toMatchObject({ ready: 1, scheduled: 1 });
  });

  test("500 jobs for two queues go in one batch, through middleware", async () => {
    const enqueue = (drafts, next) => {
      for (const { options } of drafts) options.meta = { by: "middleware" };
      return next();
    };
    const { db, mill } = await setUp({ middleware: [{ enqueue }] });
    const jobs = await mill.prepareMany(db, welcome, range(500).map(String), (_, n) => ({
      queue: `q${n % 2}`,
    }));
    await db.batch(jobs.statements);
    expect(await mill.stats()).toMatchObject([{ ready: 250 }, { ready: 250 }]);
    expect(await mill.get(jobs.ids[499])).toMatchObject({
      input: "499",
      meta: { by: "middleware" },
    });
  });

  test("bad input is refused before there is a statement, and a statement does not run alone", async () => {
    const { db, mill, stored } = await setUp();
    expect((await failure(mill.prepare(db, welcome, ""))).code).toBe("invalid_input");
    expect((await failure(mill.prepare(db, welcome, "ada", { tx: db }))).message).toMatch(
      /Use enqueue/,
    );
    const { statements } = await mill.prepare(db, welcome, "ada");
    expect((await failure(Promise.all(statements))).message).toMatch(/inside db\.batch/);
    expect(await stored()).toEqual(NOTHING);
  });
}

// A form that a database cannot give is tested to be refused, and to name the one that it can.
describe("in a transaction", () => {
  if (forms.includes("transaction")) transactionTests();

  test("a tx that is not an open transaction is refused before any write", async () => {
    const { db, mill, stored } = await setUp();
    const cure = forms.includes("transaction") ? /the database itself/ : /mill\.prepare\(\)/;
    expect((await failure(mill.enqueue(welcome, "ada", { tx: db }))).message).toMatch(cure);
    for (const tx of [null, {}, "tx"]) {
      expect((await failure(mill.enqueue(welcome, "ada", { tx }))).code).toBe("invalid_option");
    }
    expect(await stored()).toEqual(NOTHING);
  });
});

describe("in a batch", () => {
  if (forms.includes("batch")) batchTests();

  test("a db that has no batches is refused", async () => {
    const { db, mill } = await setUp();
    expect((await failure(mill.prepare(welcome, "ada"))).message).toMatch(/db first/);
    const wrong = [undefined, {}, db.$client, ...(forms.includes("batch") ? [] : [db])];
    for (const each of wrong) {
      const { message } = await failure(mill.prepare(each, welcome, "ada"));
      expect(message).toMatch(/must be a Drizzle database from drizzle-orm/);
    }
  });
});
