import { expect, test } from "vitest";
import { SLOW, userFolder } from "../support/cli.ts";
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

const ASKING = `
import { defineJob } from "millrace";
export default defineJob({
  name: "ask",
  async run(_input, ctx) {
    const url = await ctx.callbackUrl("answer");
    await ctx.step("mail", () => console.log("Mailed", url));
    return ctx.waitFor("answer");
  },
});
`;

test(
  "serve makes callback URLs under --public-url, answers them, and logs none",
  SLOW,
  async () => {
    const { start, json, refusal } = userFolder({ "jobs.mjs": ASKING });
    expect(await refusal(2, "serve", "--public-url", "jobs.test")).toContain(
      "--public-url must start",
    );
    const { id } = await json("enqueue", "ask");
    const server = start(
      "serve",
      "jobs.mjs",
      "-v",
      "--port",
      "0",
      "--json",
      "--public-url",
      "https://jobs.test",
    );
    await server.prints(/"token":/);
    await server.prints(/Mailed .*\n/);
    const { url, token } = JSON.parse(server.stdout);
    const [, path] = /Mailed https:\/\/jobs\.test(\S+)/.exec(server.stderr);
    expect((await fetch(url + path, { method: "POST", body: "yes" })).status).toBe(200);
    const headers = { Authorization: `Bearer ${token}` };
    const ended = await (await fetch(`${url}/jobs/${id}/result?wait=50s`, { headers })).json();
    expect(ended.result).toBe("yes");
    expect(server.stderr.split(path.slice(-32))).toHaveLength(2);
  },
);
