import { createMillrace } from "millrace";
import { expect, onTestFinished, test } from "vitest";
import { newDatabase } from "#store";
import { inspectStore } from "../../src/admin/inspect.ts";
import { runtimeOf } from "../../src/mill.ts";
import { range } from "../support/world.ts";

function inspected(open) {
  const mill = createMillrace({ store: open() });
  onTestFinished(() => mill.close());
  return { mill, inspect: () => inspectStore(runtimeOf(mill).client) };
}

test("an inspection gives the version of an untouched or a newer database, and migrates neither", async () => {
  const open = newDatabase();
  const { mill, inspect } = inspected(open);
  await inspect();
  expect(await inspect()).toMatchObject({
    schema: { version: 0, expected: 1 },
    sizes: [{ kind: "database" }],
  });
  await mill.migrate();
  await (await open.app()).runSql(open.sqlToSetVersion(999));
  expect((await inspect()).schema).toEqual({ version: 999, expected: 1 });
});

test("an inspection lists our tables and indexes, with sizes that grow, but for D1's", async ({
  task,
}) => {
  const open = newDatabase();
  const { mill, inspect } = inspected(open);
  await open.app();
  await mill.migrate();
  const sizesOfJobs = async () =>
    (await inspect()).sizes.filter(({ name }) => /^(millrace_)?jobs(_ready)?$/.test(name));
  const before = await sizesOfJobs();
  expect(before.map(({ kind }) => kind)).toEqual(["table", "index"]);
  await mill.enqueueMany("job", range(1000));
  for (const [index, { bytes }] of (await sizesOfJobs()).entries()) {
    if (task.file.projectName === "d1") expect(bytes).toBeNull();
    else expect(bytes).toBeGreaterThan(before[index].bytes);
  }
});
