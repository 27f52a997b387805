import { runInDurableObject } from "cloudflare:test";
import { defineJob } from "millrace";
import { sqliteStore } from "millrace/drivers";
import { createTestMill } from "millrace/testing";
import { expect, test } from "vitest";
import { newNamespace } from "../stores/durable-object.ts";
import { range } from "../support/world.ts";

const job = defineJob({ name: "job", run() {} });

// All queues share one object's database here, as they do on D1, since its cursors count rows.
test("a page reads a few rows for each job that it returns, and none of other queues", async () => {
  const namespace = newNamespace();
  await runInDurableObject(namespace.get(namespace.idFromName("all")), async (_, { storage }) => {
    let rowsRead = 0;
    const run = ({ sql, params }) => {
      const cursor = storage.sql.exec(sql, ...params);
      const rows = [...cursor.raw()];
      rowsRead += cursor.rowsRead;
      return rows;
    };
    const driver = { batch: async (all) => storage.transactionSync(() => all.map(run)) };
    const store = sqliteStore(driver);
    const mill = createTestMill({ jobs: [job], store: () => store });
    const cost = async (action) => {
      rowsRead = 0;
      await action();
      return rowsRead;
    };
    await mill.enqueueMany(job, range(5), { queue: "small" });
    await mill.enqueueMany(job, range(3000));
    await mill.drain();
    const filters = [
      {},
      { state: "ready" },
      { state: "succeeded" },
      { name: "x" },
      { search: "x" },
    ];
    for (const filter of filters)
      expect(await cost(() => mill.list({ queue: "small", ...filter }))).toBeLessThan(60);
    expect(
      await cost(() => store.dumpJobs({ queue: "small", limit: 50, maxBytes: 1e6 })),
    ).toBeLessThan(80);
    for (const filter of [{}, { queue: "default" }, { state: "succeeded" }, { state: "dead" }])
      expect(await cost(() => mill.list(filter))).toBeLessThan(400);
  });
});
