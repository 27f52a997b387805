import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { eventually } from "../support/child.ts";
import { SLOW } from "../support/cli.ts";
import { TARGETS } from "../support/cli-targets.ts";
import { range } from "../support/world.ts";

const stateOf = (cli, id, state) =>
  eventually(async () => {
    const job = await cli.json("jobs", "get", id);
    expect(job.state).toBe(state);
    return job;
  });

test.each(Object.keys(TARGETS))("the commands work alike on %s", SLOW, async (target) => {
  const cli = await TARGETS[target]();
  const { json, run, refusal } = cli;
  const module = cli.drain ? ["--module", "jobs.ts"] : [];
  expect(await json("migrate")).toMatchObject({ version: 1 });

  const approval = (await run("enqueue", "approval")).stdout.trim();
  await run("signal", approval, "approved", '"ada@example.com"');
  const dead = await json("enqueue", "doomed", '"No luck"');
  const late = await json("enqueue", "echo", '{"a":1}', "--queue", "later", "--delay", "1h");
  await cli.drain?.();
  expect((await stateOf(cli, approval, "succeeded")).result[1]).toBe("Hello ada@example.com");

  // The fault is in the second request's worth, and only the job's schema can see it.
  const rows = range(1200).map((n) => `user${n}@example.com;007`);
  cli.write({
    "good.csv": ["to;code", ...rows].join("\r\n"),
    "bad.csv": ["to;code", ...rows, "bo;1"].join("\n"),
  });
  expect(await json("pause", "emails")).toMatchObject({ queue: "emails", paused: true, ready: 0 });
  expect(await refusal(1, "enqueue", "greet", "--file", "bad.csv", ...module)).toMatch(
    /bad.csv, line 1202: .*input.to: no address. Nothing was enqueued/,
  );
  expect(await json("enqueue", "greet", "--file", "good.csv", ...module)).toMatchObject({
    enqueued: 1200,
  });
  const listed = await json(
    "jobs",
    "list",
    "--queue",
    "emails",
    "--state",
    "ready",
    "--limit",
    "1100",
  );
  expect([listed.jobs.length, listed.jobs[0].input]).toEqual([
    1100,
    { to: "user1199@example.com", code: "007" },
  ]);

  const status = await json("status");
  expect(status.queues).toMatchObject([
    { queue: "default", succeeded: 1, dead: 1 },
    { queue: "emails", ready: 1200, paused: true },
    { queue: "later", scheduled: 1 },
  ]);
  expect(status.findings.map(({ message }) => message)).toEqual([
    "default has 1 dead job.",
    "emails is paused, with 1,200 jobs ready.",
  ]);

  const cancelling = await run("jobs", "cancel", approval, late.id);
  expect(cancelling).toMatchObject({ code: 1, stdout: `Cancelled ${late.id}\n` });
  expect(cancelling.stderr).toContain(`Job ${approval} is succeeded`);
  expect(await json("jobs", "retry", late.id)).toEqual({ id: late.id, state: "ready" });

  expect(await json("dead", "retry", "--search", "No luck")).toEqual({ count: 1 });
  await cli.drain?.();
  await eventually(async () => {
    const { jobs } = await json("dead", "list");
    expect(jobs).toMatchObject([
      { id: dead.id, errors: [{ message: "No luck" }, { message: "No luck" }] },
    ]);
  });
  expect(await refusal(2, "dead", "purge")).toMatch(/permanently delete 1 dead job .*add --yes/);
  expect(await json("dead", "purge", "--yes")).toEqual({ count: 1 });

  await json("enqueue", "echo", "1", "--queue", "unwanted", "--delay", "1d");
  expect(await refusal(2, "purge", "unwanted")).toMatch(/permanently delete .*add --yes/);
  expect(await json("purge", "unwanted", "--yes")).toEqual({ count: 1, cancelled: 0 });

  await json(
    "schedules",
    "set",
    "a/b c",
    "echo",
    "1",
    "--cron",
    "0 3 * * *",
    "--timezone",
    "Europe/Berlin",
  );
  expect((await run("schedules")).stdout).toMatch(
    /a\/b c +echo +default +0 3 \* \* \* \(Europe\/Berlin\) +in /,
  );
  expect(await json("sweep")).toEqual({ recovered: 0, deleted: 0, more: false });
  const doctor = await run("doctor", "--json");
  const { findings, sizes } = JSON.parse(doctor.stdout);
  expect(findings.filter(({ level }) => level === "ok").map(({ check }) => check)).toEqual([
    "schema",
    // A Durable Object has nothing to probe.
    ...(target === "a Worker" ? [] : ["database"]),
    "sweep",
    "leases",
    "failures",
    "sizes",
  ]);
  expect(sizes[0].bytes).toBeGreaterThan(0);
  expect(await json("resume", "emails")).toMatchObject({ paused: false });
});

test(
  "on a Worker, --wait gives the outcome, and credentials are held to their queues",
  SLOW,
  async () => {
    const { run, refusal } = await TARGETS["a Worker"]();
    expect(await run("enqueue", "greet", '{"to":"a@b"}', "--wait")).toMatchObject({
      code: 0,
      stdout: '"Hello a@b"\n',
    });
    const died = await run("enqueue", "doomed", '"No luck"', "--wait", "--json");
    expect([died.code, JSON.parse(died.stdout).state, JSON.parse(died.stderr).error.code]).toEqual([
      1,
      "dead",
      "job_failed",
    ]);
    expect((await run("enqueue", "sleeper", "--wait", "--timeout", "100ms")).code).toBe(3);
    expect(await refusal(1, "enqueue", "gret")).toContain('there is no job "gret"');
    expect(await refusal(1, "status", "--token", "a-wrong-token")).toMatch(
      /refused the token from --token/,
    );
    expect(await refusal(1, "doctor", "--token", "held-to-emails")).toContain("every queue");
    expect(await refusal(2, "work", "jobs.ts")).toContain("MILLRACE_URL names a service");
  },
);

test(
  "export and import go from SQLite to Postgres to Durable Objects and back, with workflows intact",
  SLOW,
  async () => {
    const [first, postgres, worker, last] = await Promise.all(
      ["SQLite", "Postgres", "a Worker", "SQLite"].map((name) => TARGETS[name]()),
    );
    const sleeper = await first.json("enqueue", "sleeper");
    const approval = await first.json("enqueue", "approval");
    await first.json("enqueue", "doomed", JSON.stringify("\x1b[2J\u202e\0"));
    await first.json("schedules", "set", "weekly", "echo", "--every", "1w");
    await first.drain();
    await first.json("enqueue", "echo", "--queue", "later", "--file", "-", {
      input: JSON.stringify(range(2100)),
    });
    const asleep = await first.json("jobs", "get", sleeper.id);
    expect(asleep.steps).toMatchObject([
      { state: "succeeded" },
      { kind: "sleep", state: "waiting" },
    ]);

    expect(await first.json("export", "all.jsonl")).toMatchObject({ jobs: 2103, schedules: 1 });
    const original = readFileSync(first.path("all.jsonl"), "utf8");
    expect(await first.refusal(2, "export", "all.jsonl")).toContain("overwrite all.jsonl");
    const cut = original.slice(0, original.lastIndexOf("{"));
    expect(await postgres.refusal(1, "import", { input: cut })).toMatch(
      /cut short.*Nothing was imported/,
    );
    expect(await postgres.refusal(1, "status")).toContain("has no Millrace tables");

    let text = original;
    for (const cli of [postgres, worker, last]) {
      expect((await cli.json("import", "-", { input: text })).imported).toMatchObject({
        jobs: 2103,
        schedules: 1,
      });
      text = (await cli.run("export")).stdout;
      // The header has the time of the export.
      expect(text.split("\n").slice(1)).toEqual(original.split("\n").slice(1));
    }
    expect(await worker.json("import", first.path("all.jsonl"))).toMatchObject({
      imported: { jobs: 0 },
      skipped: { jobs: 2103 },
    });
    expect(await last.json("jobs", "get", sleeper.id)).toEqual(asleep);

    const [{ result: ticket }] = (await first.json("jobs", "get", approval.id)).steps;
    await worker.json("signal", approval.id, "approved", '"ada@example.com"');
    expect((await stateOf(worker, approval.id, "succeeded")).result).toEqual([
      ticket,
      "Hello ada@example.com",
    ]);
  },
);
