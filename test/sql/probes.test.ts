import { expect, test } from "vitest";
import { newDatabase } from "#store";
import { diagnose } from "../../src/admin/doctor/diagnose.ts";
import { runtimeOf } from "../../src/mill.ts";
import { world } from "../support/world.ts";

test("the doctor's probes pass on a sound database, migrated or not, and migrate nothing", async () => {
  const mill = world(newDatabase()).mill();
  const probed = async () =>
    (await diagnose(runtimeOf(mill))).findings.filter(({ check }) => check === "database");
  expect((await probed()).filter(({ level }) => level !== "ok")).toEqual([]);
  expect((await diagnose(runtimeOf(mill))).schema.version).toBe(0);
  await mill.migrate();
  const message = expect.stringMatching(/^changes\(\) carries.*is undone|^Replies are not cached/);
  expect(await probed()).toEqual([{ check: "database", level: "ok", message }]);
});
