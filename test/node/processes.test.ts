/** @module-tag slow */
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createMillrace } from "millrace";
import { sqlite } from "millrace/sqlite";
import { expect, onTestFinished, test } from "vitest";
import { eventually, startNode } from "../support/child.ts";
import { tempFolder } from "../support/temp.ts";
import { range } from "../support/world.ts";

function setUp() {
  const folder = tempFolder();
  const [url, ledger] = [`file:${join(folder, "jobs.db")}`, join(folder, "ledger")];
  const mill = createMillrace({ store: sqlite(url) });
  onTestFinished(() => mill.close());
  return {
    mill,
    hasDatabase: () => existsSync(join(folder, "jobs.db")),
    gate: join(folder, "gate"),
    runs: () =>
      existsSync(ledger) ? readFileSync(ledger, "utf8").trim().split("\n").map(Number) : [],
    consumer: (LEASE = "30s") =>
      startNode(["test/fixtures/node-consumer.ts", url, ledger], { env: { LEASE } }),
  };
}

test("kill -9 in the middle of a drain, twice, loses nothing", async () => {
  const { mill, runs, consumer } = setUp();
  await mill.enqueueMany("record", range(4000));
  for (const progress of [200, 1200]) {
    const victim = consumer("1s");
    await eventually(() => expect(runs().length).toBeGreaterThan(progress));
    await victim.killGroup();
    expect((await mill.stats("default")).running).toBeGreaterThan(0);
  }
  consumer("1s");
  await eventually(async () =>
    expect(await mill.stats("default")).toMatchObject({ succeeded: 4000, dead: 0 }),
  );
  expect(new Set(runs())).toEqual(new Set(range(4000)));
});

test("a job that kills its process goes dead, and the jobs around it succeed", async () => {
  const { mill, consumer } = setUp();
  await mill.enqueueMany("record", range(5));
  const { id } = await mill.enqueue("poison");
  await mill.enqueueMany("record", range(20));
  for (const _ of range(4)) expect(await consumer("1s").exited).toBe("SIGKILL");
  consumer("1s");
  await eventually(async () =>
    expect(await mill.stats("default")).toMatchObject({ succeeded: 25, dead: 1 }),
  );
  expect((await mill.get(id)).error.code).toBe("crashed");
});

test("6 processes start on one empty file together, and each job runs once", async () => {
  const { mill, runs, consumer, hasDatabase } = setUp();
  const consumers = range(6).map(() => consumer());
  // The consumers are left to create the file and race for its schema.
  await eventually(() => expect(hasDatabase()).toBe(true));
  await mill.enqueueMany("record", range(3000));
  await eventually(async () => expect((await mill.stats("default")).succeeded).toBe(3000));
  expect(runs().sort((a, b) => a - b)).toEqual(range(3000));
  expect(consumers.map(({ child }) => child.exitCode)).toEqual(Array(6).fill(null));
});

test.each(["SIGINT", "SIGTERM"])(
  "on %s, work() finishes the job in flight and takes no more",
  async (signal) => {
    const { mill, gate, consumer } = setUp();
    const { id } = await mill.enqueue("gated", gate);
    const running = consumer();
    await eventually(() => expect(running.output).toContain("started"));
    running.child.kill(signal);
    await eventually(() => expect(running.output).toContain("Finishing running jobs"));
    const late = await mill.enqueue("record", 1);
    writeFileSync(gate, "");
    expect(await running.exited).toBe(0);
    expect([await mill.result(id), (await mill.get(late.id)).state]).toEqual(["finished", "ready"]);
  },
);

test("a second signal hands the job back instead of waiting for it", async () => {
  const { mill, gate, consumer } = setUp();
  const { id } = await mill.enqueue("gated", gate);
  const running = consumer();
  await eventually(() => expect(running.output).toContain("started"));
  running.child.kill("SIGINT");
  await eventually(() => expect(running.output).toContain("Finishing running jobs"));
  running.child.kill("SIGTERM");
  expect(await running.exited).toBe(0);
  expect(await mill.get(id)).toMatchObject({ state: "ready", attempt: 0, lostLeases: 0 });
});
