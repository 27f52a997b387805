// The tests of a synchronous SQLite database, for vitest on Node and for Bun's runner.
import { createMillrace, defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import { z } from "zod";

const welcome = defineJob({ name: "welcome", input: z.number(), run: (id) => id });
const NOTHING = { users: [], jobs: [] };

/** Each of `forms` takes a database, and gives a function that calls back with `tx`, in a transaction. */
export function syncCases({ test, expect }, open, forms) {
  function setUp(options = {}, storeOptions = {}) {
    const db = open(":memory:");
    db.exec("CREATE TABLE users (id INTEGER PRIMARY KEY, name text)");
    const mill = createMillrace({ store: sqlite(db, storeOptions), jobs: [welcome], ...options });
    const addUser = (name) =>
      Number(db.prepare("INSERT INTO users (name) VALUES (?)").run(name).lastInsertRowid);
    const stored = async () => ({
      users: db
        .prepare("SELECT name FROM users")
        .all()
        .map(({ name }) => name),
      jobs: (await mill.list()).jobs.map(({ input }) => input),
    });
    return { db, mill, addUser, stored };
  }

  for (const [name, formOn] of Object.entries(forms)) {
    test(`in ${name}, enqueueSync() commits with the row whose id it has, even on first use`, async () => {
      const { db, mill, addUser, stored } = setUp();
      const { id, created } = formOn(db)((tx) => mill.enqueueSync(welcome, addUser("ada"), { tx }));
      expect([created, await stored()]).toEqual([true, { users: ["ada"], jobs: [1] }]);
      await mill.drain();
      expect(await mill.result(id)).toBe(1);
    });

    test(`in ${name}, enqueueSync() takes tags, and those of the definition`, async () => {
      const { db, mill } = setUp();
      const input = z.string().transform(Number);
      const tagged = defineJob({ name: "tagged", input, tags: (id) => [`user:${id}`], run() {} });
      formOn(db)((tx) => mill.enqueueSync(tagged, "007", { tx, tags: ["new"] }));
      expect((await mill.list({ tag: "user:7" })).jobs[0].tags).toEqual(["user:7", "new"]);
    });

    test(`in ${name}, enqueueSync() rolls back with the row, and bad input rolls the row back`, async () => {
      const { db, mill, addUser, stored } = setUp();
      const signUp = (input) => () =>
        formOn(db)((tx) => {
          addUser("ada");
          mill.enqueueSync(welcome, input, { tx });
          throw new Error("changed my mind");
        });
      for (const [input, message] of [
        [1, /changed my mind/],
        [2, /changed my mind/],
        ["x", /Invalid input/],
      ]) {
        expect(signUp(input)).toThrow(message);
        expect(await stored()).toEqual(NOTHING);
      }
    });

    test(`in ${name}, enqueue() is refused, and stays out of the next transaction`, async () => {
      const { db, mill, stored } = setUp();
      const [late] = formOn(db)((tx) => [mill.enqueue(welcome, 1, { tx }).catch((error) => error)]);
      db.exec("BEGIN");
      expect((await late).message).toMatch(/use enqueueSync\(\)/);
      db.exec("COMMIT");
      expect(await stored()).toEqual(NOTHING);
    });
  }

  test("between BEGIN and its end, enqueue() commits and rolls back, and the engine's writes wait", async () => {
    const { db, mill, addUser, stored } = setUp();
    db.exec("BEGIN");
    const apart = mill.enqueue(welcome, 7);
    await mill.enqueue(welcome, addUser("undone"), { tx: db });
    await new Promise((resolve) => setImmediate(resolve));
    db.exec("ROLLBACK");
    await apart;
    db.exec("BEGIN");
    await mill.enqueue(welcome, addUser("ada"), { tx: db });
    db.exec("COMMIT");
    expect(await stored()).toEqual({ users: ["ada"], jobs: [1, 7] });
  });

  test("outside a transaction, both forms are refused", async () => {
    const { db, mill, stored } = setUp();
    expect(() => mill.enqueueSync(welcome, 1, { tx: db })).toThrow(/not in a transaction/);
    expect(() => mill.enqueueSync(welcome, 1)).toThrow(/tx must be a better-sqlite3/);
    await expect(mill.enqueue(welcome, 1, { tx: db })).rejects.toThrow(/not in a transaction/);
    expect(await stored()).toEqual(NOTHING);
  });

  test("enqueueSync() migrates no other database, and none with autoMigrate off", () => {
    const [{ mill }, other] = [setUp(), setUp({}, { autoMigrate: false })];
    other.db.exec("BEGIN");
    expect(() => mill.enqueueSync(welcome, 1, { tx: other.db })).toThrow(/store's database/);
    expect(() => other.mill.enqueueSync(welcome, 1, { tx: other.db })).toThrow(/autoMigrate/);
    expect(other.db.prepare("SELECT name FROM sqlite_master").all()).toHaveLength(1);
  });

  test("statements are prepared once, and the connection keeps its settings and stays open", async () => {
    const { db, mill, addUser } = setUp();
    db.exec("PRAGMA busy_timeout = 1234");
    for (const n of [1, 2]) await mill.enqueue(welcome, n);
    const { prepare } = db;
    db.prepare = () => {
      throw new Error("prepared again");
    };
    await mill.enqueue(welcome, 3);
    db.prepare = prepare;
    await mill.close();
    expect([db.prepare("PRAGMA busy_timeout").get().timeout, addUser("ada")]).toEqual([1234, 1]);
  });

  test("writeOnSuccess binds plain and numbered placeholders, and leaves text alone", async () => {
    const statements = [
      { sql: "INSERT INTO users (name) VALUES (? || ' ?1; ')", params: ["a"] },
      { sql: "INSERT INTO users (name) VALUES (?2 || ?1 || ?2);", params: ["b", "c"] },
    ];
    const job = defineJob({ name: "write", run: (_, ctx) => ctx.writeOnSuccess(statements) });
    const { mill, stored } = setUp({ jobs: [job] });
    await mill.enqueue(job);
    await mill.drain();
    expect((await stored()).users).toEqual(["a ?1; ", "cbc"]);
  });

  test("writeOnSuccess refuses a value that SQLite cannot bind", async () => {
    const statement = {
      sql: "INSERT INTO users (name, id) VALUES (?, ?)",
      params: [new Date(), 5],
    };
    const job = defineJob({
      name: "write",
      retry: { attempts: 1 },
      run: (_, ctx) => ctx.writeOnSuccess([statement]),
    });
    const { mill, stored } = setUp({
      jobs: [job],
      log: { debug() {}, info() {}, warn() {}, error() {} },
    });
    const { id } = await mill.enqueue(job);
    await mill.drain();
    expect((await mill.get(id)).errors[0].message).toMatch(/a value is a Date/);
    expect((await stored()).users).toEqual([]);
  });

  test("once the app has closed the database, calls say so", async () => {
    const { db, mill } = setUp();
    await mill.enqueue(welcome, 1);
    db.close();
    expect((await mill.enqueue(welcome, 2).catch((error) => error)).code).toBe("closed");
  });
}
