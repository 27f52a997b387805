// Each release beside the current code, on SQLite and Postgres.
import { describe, test } from "vitest";
import { expectFinished } from "../formats/expect-finished.ts";
import { only } from "./bundle.ts";
import { CONFORMANCE_LIMIT, expectConformance } from "./conformance.ts";
import { current, folderOf, RELEASES } from "./releases.ts";
import { SQL_DATABASES } from "./sql-databases.ts";

describe.each(RELEASES)("release %s", (commit) => {
  const release = folderOf(commit);

  describe.each(Object.entries(SQL_DATABASES))("on %s", (_, newDatabase) => {
    test("what it stored is finished by the current code", async () => {
      const start = newDatabase();
      const released = await start(only(release));
      await released.fill();
      await released.close();
      await expectFinished(await start(only(current)));
    });

    test("it carries on, still connected, once the current code has migrated", async () => {
      const start = newDatabase();
      const released = await start(only(release));
      await released.fill();
      await (await start(only(current))).migrate();
      await expectFinished(released);
    });

    test("it starts on a database that the current code made, and finishes its jobs", async () => {
      const start = newDatabase();
      await (await start(only(current))).fill();
      await expectFinished(await start(only(release)));
    });

    test("what it stores after the migration is finished by the current code", async () => {
      const start = newDatabase();
      const upgraded = await start(only(current));
      await upgraded.migrate();
      await (await start(only(release))).fill();
      await expectFinished(upgraded);
    });

    test("its store runs jobs under the current core", async () => {
      const mixed = await newDatabase()({ core: current, stores: release });
      await mixed.fill();
      await expectFinished(mixed);
    });

    test("its store passes the current storeConformance", CONFORMANCE_LIMIT, async () => {
      await expectConformance(await newDatabase()({ core: current, stores: release }));
    });
  });
});
