import { defineJob } from "millrace";
import { expect, test } from "vitest";
import { forms, newDatabase } from "#store";
import { range, world } from "../support/world.ts";

test("a job that commits with the app's writes is counted and timed once", async () => {
  const open = newDatabase();
  const { db, ledger } = await open.app();
  const { mill: openMill, clock, sleep } = world(open);
  const job = defineJob({
    name: "job",
    async run(n, ctx) {
      await sleep(100);
      if (n % 2) ctx.writeOnSuccess([db.insert(ledger).values({ what: `${n}` })]);
    },
  });
  const mill = openMill({ jobs: [job] });
  await mill.enqueueMany(job, range(4));
  await Promise.all([mill.drain(), clock.advance("1s")]);
  const text = await mill.metrics();
  expect(text).toContain('millrace_jobs_succeeded_total{queue="default"} 4\n');
  expect(text).toContain('millrace_job_run_seconds_count{queue="default"} 4\n');
  expect(text).toContain('millrace_job_run_seconds_sum{queue="default"} 0.4\n');
});

test.each(forms)("an enqueue in the app's %s counts only if that commits", async (form) => {
  const open = newDatabase();
  const { db, users } = await open.app();
  const mill = world(open).mill();
  const signUp = async () => {
    if (form === "batch") {
      const { statements } = await mill.prepare(db, "welcome", "ada");
      return db.batch([...statements, db.insert(users).values({ name: "ada" })]);
    }
    await db.transaction(async (tx) => {
      await mill.enqueue("welcome", "ada", { tx });
      await tx.insert(users).values({ name: "ada" });
    });
  };
  await signUp();
  await expect(signUp()).rejects.toThrow();
  expect((await mill.activity()).queues[0].totals.enqueued).toBe(1);
});
