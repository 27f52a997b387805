import { expect, test } from "vitest";
import { SLOW, userFolder } from "../support/cli.ts";

const JOBS = `
import { defineJob } from "millrace";
export const order = defineJob({ name: "order", async run(waits, ctx) {
  await ctx.step("charge", () => Math.random(), { undo() {} });
  if (waits) await ctx.waitFor("never");
} });
`;

test(
  "a job is cancelled with its steps undone, and another is run again from a step",
  SLOW,
  async () => {
    const { run, json, refusal } = userFolder(
      { "jobs.mjs": JOBS },
      { MILLRACE_STORE: "file:q.db" },
    );
    const drain = () => json("drain", "--module", "jobs.mjs");
    const stepsOf = async ({ id }) => (await json("jobs", "get", id)).steps;
    const [waiting, done] = [
      await json("enqueue", "order", "true"),
      await json("enqueue", "order", "false"),
    ];
    await drain();
    const [first] = await stepsOf(done);
    expect((await run("jobs", "cancel", "--undo", waiting.id)).stdout).toMatch(
      /once a consumer has undone/,
    );
    expect(await refusal(2, "jobs", "retry", done.id, "--from-step", "pay")).toMatch(
      /Its steps are: "charge"/,
    );
    await json("jobs", "retry", done.id, "--from-step", "charge");
    expect(await drain()).toMatchObject({ cancelled: 1, succeeded: 1 });
    expect((await stepsOf(waiting)).at(-1)).toMatchObject({ kind: "undo", state: "succeeded" });
    expect((await stepsOf(done))[0].result).not.toBe(first.result);
  },
);
