import pg from "pg";
import { createMillrace, defineJob } from "../../src/index.ts";
import { storeAt } from "../contenders/millrace.ts";
import { postgresServer } from "../support/databases.ts";
import { median, printTable, rounded, type Suite } from "../support/report.ts";
import { runSql } from "../support/sql.ts";
import { inputsFor } from "../support/tally.ts";

const job = defineJob({ name: "noop", run(_: unknown) {} });

/** While any transaction that has written is open, Postgres can clear away none of the queue's old rows. */
export const openTransaction: Suite = async ({ jobs }) => {
  await using server = await postgresServer();
  const { url } = await server.create();
  const mill = createMillrace({ store: storeAt({ url }), jobs: [job] });
  const timeDrain = async (count: number): Promise<number> => {
    await mill.enqueueMany(job, inputsFor(count));
    const from = performance.now();
    const { succeeded } = await mill.drain();
    if (succeeded !== count) throw new Error(`${succeeded} of ${count} jobs succeeded.`);
    return performance.now() - from;
  };
  const rows = [["", "One job's claim and ack, ms", "Bulk drain, jobs a second"]];
  const measure = async (label: string): Promise<void> => {
    const rate = (jobs * 1000) / (await timeDrain(jobs));
    const singles: number[] = [];
    for (let run = 0; run < 21; run++) singles.push(await timeDrain(1));
    rows.push([label, rounded(median(singles)), rounded(rate)]);
  };

  await timeDrain(Math.ceil(jobs / 10));
  await measure("None open");
  const other = new pg.Client(url);
  await other.connect();
  await other.query("BEGIN; SELECT pg_current_xact_id()");
  await measure(`Open for the last ${rounded(jobs)} jobs`);
  for (let round = 0; round < 3; round++) await timeDrain(jobs);
  await measure(`Open for the last ${rounded(jobs * 5)} jobs`);
  await other.end();
  await measure("Just ended");
  await runSql(url, "VACUUM");
  await measure("After a vacuum");
  await mill.close();
  printTable("Postgres beside a long-open transaction", rows);
  return [];
};
