// Each release beside the current code, on SQLite and Postgres.
import { describe, expect, test } from "vitest";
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

    test("it reads, drains and deletes tagged jobs, and their tags go with them", async () => {
      const start = newDatabase();
      const [upgraded, released] = [await start(only(current)), await start(only(release))];
      const tags = ["a", "b"];
      await upgraded.enqueue("echo", 0, { tags, keepFor: 0 });
      const kept = await upgraded.enqueue("echo", 1, { tags, keepFor: "1h" });
      const cancelled = await upgraded.enqueue("echo", 2, { tags, delay: "1h" });
      const { items } = await upgraded.store.dumpJobs({ limit: 10, maxBytes: 1e6 });
      await released.runUntilIdle();
      const read = await released.get(kept.id);
      expect([read.result, read.meta]).toEqual([1, {}]);
      expect((await upgraded.list({ tag: "a" })).jobs).toHaveLength(2);
      await released.cancel(cancelled.id);
      await released.clock.advance("15d");
      await released.sweep();
      // A row that was left behind would list the job that now has its id.
      const jobs = items.map((job) => ({ ...job, entries: 0, tags: ["c"] }));
      for (const job of jobs)
        await upgraded.store.restore({
          queue: job.queue,
          jobs: [job],
          entries: [],
          messages: [],
          schedules: [],
        });
      expect((await upgraded.list({ tag: "c" })).jobs).toHaveLength(3);
      expect((await upgraded.list({ tag: "a" })).jobs).toEqual([]);
    });

    test("it finishes a run that has emitted, and the output goes when it deletes the job", async () => {
      const start = newDatabase();
      const [upgraded, released] = [await start(only(current)), await start(only(release))];
      const { id } = await upgraded.enqueue("asking", 0, { queue: "asking" });
      await upgraded.drainAsking();
      const pieces = async () =>
        (await upgraded.store.dumpPieces({ limit: 10, maxBytes: 1e6 })).items;
      await released.signal(id, "answer", "yes");
      await released.drainAsking();
      expect([(await released.get(id)).result, (await pieces()).length]).toEqual(["yes", 1]);
      await released.clock.advance("15d");
      await released.sweep();
      expect(await pieces()).toEqual([]);
    });

    test("it finishes a run that has a callback URL, and shows no secret", async () => {
      const start = newDatabase();
      const [upgraded, released] = [await start(only(current)), await start(only(release))];
      const { id } = await upgraded.enqueue("asking", 0, { queue: "asking" });
      const url = await upgraded.drainAsking();
      expect(JSON.stringify(await released.steps(id))).not.toContain(url.slice(-32));
      expect(await upgraded.postTo(url, "yes")).toBe(200);
      await released.drainAsking();
      expect((await upgraded.get(id)).result).toBe("yes");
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
