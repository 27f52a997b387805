import { runInDurableObject } from "cloudflare:test";
import { defineJob } from "millrace";
import { sqliteStore } from "millrace/drivers";
import { createTestMill } from "millrace/testing";
import { expect, test } from "vitest";
import { newNamespace } from "../stores/durable-object.ts";
import { range } from "../support/world.ts";

const job = defineJob({ name: "job", run() {} });

/** `cost` gives the rows that an action reads and writes, and its statements. */
function inObject(body) {
  const namespace = newNamespace();
  return runInDurableObject(namespace.get(namespace.idFromName("all")), async (_, { storage }) => {
    let spent = { read: 0, written: 0, statements: [] };
    const run = ({ sql, params }) => {
      const cursor = storage.sql.exec(sql, ...params);
      const rows = [...cursor.raw()];
      spent.read += cursor.rowsRead;
      spent.written += cursor.rowsWritten;
      spent.statements.push(sql);
      return rows;
    };
    const driver = { batch: async (all) => storage.transactionSync(() => all.map(run)) };
    const mill = createTestMill({ jobs: [job], store: (clock) => sqliteStore(driver, { clock }) });
    const cost = async (action) => {
      spent = { read: 0, written: 0, statements: [] };
      await action();
      return spent;
    };
    await body({ mill, cost, sql: storage.sql });
  });
}

test("a list by tag reads a few rows for each job on its page, however rare or common the tag", () =>
  inObject(async ({ mill, cost }) => {
    const rare = await mill.enqueueMany(job, range(3), { tags: ["rare"] });
    const common = await mill.enqueueMany(job, range(1500), (n) => ({
      tags: ["common", `n:${n}`],
    }));
    await mill.enqueueMany(job, range(1500));
    for (const [filter, found] of [
      [{ tag: "absent" }, 0],
      [{ tag: "rare" }, 3],
      [{ tag: "rare", queue: "default", state: "ready", name: "job", since: 0 }, 3],
      [{ tag: "rare", cursor: rare[1].id }, 1],
      [{ tag: "common", limit: 10 }, 10],
      [{ tag: "common", limit: 10, state: "ready", cursor: common[500].id }, 10],
    ]) {
      const { read } = await cost(async () =>
        expect((await mill.list(filter)).jobs).toHaveLength(found),
      );
      expect(read, JSON.stringify(filter)).toBeLessThan(10 + 10 * found);
    }
  }));

test("a tag costs one row written and one deleted, and a job with none never names their table", () =>
  inObject(async ({ mill, cost, sql }) => {
    const life = (tags) =>
      cost(async () => {
        await mill.enqueue(job, null, { tags, keepFor: "1h" });
        await mill.drain();
        await mill.clock.advance("1h");
        expect(await mill.sweep()).toMatchObject({ deleted: 1 });
      });
    await mill.enqueueMany(job, range(200), { tags: ["a"], queue: "other" });
    await life([]);
    const [plain, tagged] = [await life([]), await life(["a", "b", "c"])];
    expect(plain.statements.filter((text) => text.includes("tags"))).toEqual([]);
    expect(tagged.written - plain.written).toBe(6);
    expect(tagged.read - plain.read).toBeLessThan(25);
    expect(sql.exec("SELECT count(*) AS n FROM millrace_tags").one().n).toBe(200);
  }));
