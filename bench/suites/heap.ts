import { postgresServer, sqliteFile } from "../support/databases.ts";
import { inChild } from "../support/in-child.ts";
import { atMost, printTable, rounded, type Suite } from "../support/report.ts";
import type trial from "../trials/heap.ts";

export const heap: Suite = async ({ jobs }) => {
  await using server = await postgresServer();
  const loads = [
    { jobs, bytes: 0 },
    { jobs: jobs * 10, bytes: 0 },
    { jobs: Math.ceil(jobs / 50), bytes: 500_000 },
  ];
  const rows = [["", "Jobs", "Idle", "Most while draining"]];
  let most = 0;
  for (const [store, create] of Object.entries({ Postgres: server.create, SQLite: sqliteFile })) {
    for (const load of loads) {
      await using database = await create();
      const common = { ...load, url: database.url };
      await inChild<typeof trial>("heap", { ...common, role: "producer" });
      const { idle, peak } = await inChild<typeof trial>("heap", { ...common, role: "consumer" });
      rows.push([
        store,
        rounded(load.jobs) + (load.bytes ? " of 500 KB" : ""),
        rounded(idle),
        rounded(peak),
      ]);
      most = Math.max(most, peak);
    }
  }
  printTable("A consumer's live heap and buffers, in MB", rows);
  return [atMost("Consumer heap in MB", most, 64)];
};
