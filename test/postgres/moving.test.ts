import { expect, test } from "vitest";
import { newDatabase as newSqlite } from "../stores/sqlite.ts";
import { exportAll, importAll, millOn, unfinishedWork, viewOf } from "../support/moving.ts";
import { world } from "../support/world.ts";

test("work moves from SQLite to Postgres and back unchanged, and then finishes", async () => {
  const work = unfinishedWork();
  const w = world();
  const [first, last] = [newSqlite(), newSqlite()].map((open) => millOn(open, w, work.options));
  const between = w.mill(work.options);
  await work.start(first);
  const records = await exportAll(first);
  await importAll(between, records);
  expect(await viewOf(between)).toEqual(await viewOf(first));
  await importAll(last, await exportAll(between));
  expect(await exportAll(last)).toEqual(records);
  await work.finish(last);
});
