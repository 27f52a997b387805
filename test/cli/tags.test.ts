import { expect, test } from "vitest";
import { SLOW } from "../support/cli.ts";
import { TARGETS } from "../support/cli-targets.ts";

test("jobs are tagged, shown with their tags, and chosen by tag, key and time", SLOW, async () => {
  const { json, run, refusal, write } = await Object.values(TARGETS)[0]();
  const { id } = await json("enqueue", "echo", "--tag", "a,b", "--tag", "two words", "--key", "k");
  write({ "rows.csv": "n,m\n1,1\n2,2\n" });
  await json("enqueue", "echo", "--file", "rows.csv", "--tag", "file");
  expect((await run("jobs", "get", id)).stdout).toMatch(/Tags +a,b "two words"\n/);
  const listed = await run("jobs", "list", "--tag", "a,b", "--key", "k", "--since", "1d");
  expect(listed.stdout).toMatch(/^ID .* TAGS\n.* a,b "two words"\n$/);
  expect((await run("jobs", "list", "--until", "2020-01-31")).stdout).toBe("No jobs match.\n");
  expect(await refusal(2, "jobs", "list", "--tag", "a", "--tag", "b")).toContain("only once");
  expect(await refusal(2, "jobs", "list", "--since", "2030-02-30")).toContain("how long ago");
  expect(await json("purge", "default", "--tag", "file", "--yes")).toMatchObject({ count: 2 });
});
