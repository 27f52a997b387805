import { createClient } from "@libsql/client";
import { defineJob } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { tempDatabase } from "../support/temp.ts";
import { outlastsUnwritableStore } from "../support/unwritable.ts";
import { failure, world } from "../support/world.ts";

const FAULTS = {
  full: [(pages) => `max_page_count = ${pages + 5}`, "max_page_count = 1000000", /full/],
  "read-only": [() => "query_only = 1", "query_only = 0", /readonly/],
};

async function setUp(fault) {
  const client = createClient({ url: tempDatabase(), concurrency: 1 });
  onTestFinished(() => client.close());
  await client.execute("CREATE TABLE notes (text)");
  const [begin, end, message] = FAULTS[fault];
  return {
    w: world((clock) => sqlite(client, { clock })),
    message,
    insert: "INSERT INTO notes VALUES (?)",
    countNotes: async () => (await client.execute("SELECT 1 FROM notes")).rows.length,
    async begin() {
      const [[pages]] = (await client.execute("PRAGMA page_count")).rows.map((row) => [row[0]]);
      await client.execute(`PRAGMA ${begin(pages)}`);
    },
    end: () => client.execute(`PRAGMA ${end}`),
  };
}

test.each(Object.keys(FAULTS))("work() outlasts a database that is %s", async (fault) => {
  await outlastsUnwritableStore(await setUp(fault));
});

test.each(Object.keys(FAULTS))("an enqueue fails at once on one that is %s", async (fault) => {
  const { w, begin, message } = await setUp(fault);
  const mill = w.mill({ jobs: [defineJob({ name: "job", run() {} })] });
  await mill.migrate();
  await begin();
  expect(await failure(mill.enqueue("job", "x".repeat(100_000)))).toMatchObject({
    code: "store_failed",
    message: expect.stringMatching(message),
  });
});
