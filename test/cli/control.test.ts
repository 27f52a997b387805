import { expect, test } from "vitest";
import { SLOW } from "../support/cli.ts";
import { TARGETS } from "../support/cli-targets.ts";

test("signal-all, cancel-all and retry-all go on until no job is left", SLOW, async () => {
  const { json, run, refusal, write } = await TARGETS.SQLite();
  write({ "inputs.jsonl": "1\n".repeat(1100) });
  await json("enqueue", "x", "--file", "inputs.jsonl", "--tag", "t");
  await json("enqueue", "x");
  expect(await json("signal-all", "--tag", "t", "go", "1")).toEqual({ count: 1100 });
  expect((await run("signal-all", "--tag", "t", "go", "1")).stderr).toContain("--idempotency-key");
  expect(await refusal(2, "jobs", "cancel-all", "--yes")).toContain("Give a filter");
  expect(await refusal(2, "jobs", "cancel-all", "--tag", "t")).toContain("add --yes");
  expect(await json("jobs", "cancel-all", "--tag", "t", "--yes")).toEqual({ count: 1100 });
  expect((await run("jobs", "retry-all", "--name", "x")).stdout).toBe("Queued 1,100 jobs again.\n");
});
