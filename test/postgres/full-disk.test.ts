import { postgres } from "millrace/postgres";
import { expect, test } from "vitest";
import { testFullStore } from "../support/full-store.ts";
import { admin, newPool, newSchema, rowsOf } from "../support/postgres.ts";
import { outlastsUnwritableStore } from "../support/unwritable.ts";
import { counter, finished, workflow } from "../support/workflows.ts";
import { range, world } from "../support/world.ts";

async function setUp() {
  const [schema, app, pool] = [newSchema(), newSchema(), newPool()];
  await admin.query(`CREATE SCHEMA "${app}"; CREATE TABLE "${app}".notes (note text)`);
  return {
    schema,
    app,
    pool,
    w: world((clock) => postgres(pool, { schema, clock })),
    insert: `INSERT INTO "${app}".notes VALUES ($1)`,
    countNotes: async () => (await rowsOf(`SELECT 1 FROM "${app}".notes`)).length,
  };
}

test("work() outlasts a database that is read-only", { tags: ["slow"] }, async () => {
  const parts = await setUp();
  // The setting lasts as long as a session, so the store must also get new ones when it is lifted.
  const { pool } = parts;
  await outlastsUnwritableStore({
    ...parts,
    async begin() {
      pool.options.options = "-c default_transaction_read_only=on";
      const open = await Promise.all(range(pool.idleCount).map(() => pool.connect()));
      for (const client of open) client.release(true);
    },
    end() {
      pool.options.options = undefined;
    },
  });
});

test("work() outlasts a full disk, in whatever language it is reported", {
  tags: ["slow"],
}, async () => {
  const parts = await setUp();
  const { schema, app } = parts;
  const triggers = ["jobs", "entries"].map(
    (table) =>
      `CREATE TRIGGER full_disk BEFORE INSERT OR UPDATE ON "${schema}".${table} EXECUTE FUNCTION "${app}".refuse()`,
  );
  const refuse = `CREATE FUNCTION "${app}".refuse() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE disk_full USING MESSAGE = 'Kein Platz mehr'; END $$`;
  await outlastsUnwritableStore({
    ...parts,
    begin: () => admin.query([refuse, ...triggers].join(";")),
    end: () => admin.query(`DROP FUNCTION "${app}".refuse() CASCADE`),
  });
});

test("a statement whose error only quotes such words fails its step", async () => {
  const { w } = await setUp();
  const ran = counter();
  const cast = { sql: "SELECT $1::text::int", params: ["database or disk is full"] };
  const write = ran("step", (step) => step.writeOnSuccess([cast]));
  const job = workflow((ctx) => ctx.step("write", write), { retry: { attempts: 2 } });
  expect((await finished(w.mill({ jobs: [job] }), job)).state).toBe("dead");
  expect(ran.counts).toEqual({ step: 2 });
});

testFullStore(async () => {
  const { w, schema, app } = await setUp();
  const refuse = `CREATE FUNCTION "${app}".refuse() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE disk_full USING MESSAGE = 'Kein Platz mehr'; END $$`;
  return {
    w,
    async fill() {
      const tables = await rowsOf("SELECT tablename FROM pg_tables WHERE schemaname = $1", [
        schema,
      ]);
      const triggers = tables.map(
        ({ tablename }) =>
          `CREATE TRIGGER full_disk BEFORE INSERT OR UPDATE ON "${schema}".${tablename} EXECUTE FUNCTION "${app}".refuse()`,
      );
      await admin.query([refuse, ...triggers].join(";"));
    },
    lift: () => admin.query(`DROP FUNCTION "${app}".refuse() CASCADE`),
  };
});
