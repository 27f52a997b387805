// These need promtool, which comes with Prometheus.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { defineJob, PermanentError } from "millrace";
import { createApi } from "millrace/http";
import { expect, test } from "vitest";
import { render } from "../../src/admin/metrics/prometheus.ts";
import { readMetrics } from "../../src/admin/metrics/read.ts";
import { runtimeOf } from "../../src/mill.ts";
import { tempFolder } from "../support/temp.ts";
import { range, world } from "../support/world.ts";

const shipped = (name) => fileURLToPath(new URL(`../../monitoring/${name}`, import.meta.url).href);
const ALERTS = shipped("alerts.yml");

function promtool(args, input = "") {
  const { status, stdout, stderr, error } = spawnSync("promtool", args, {
    input,
    encoding: "utf8",
  });
  if (error)
    throw new Error(`Could not run promtool, which comes with Prometheus. ${error.message}`);
  return { status, output: stdout + stderr };
}

function expectToPass(args, input) {
  const { status, output } = promtool(args, input);
  expect(status, output).toBe(0);
}

/** JSON is YAML. */
function fileOf(value) {
  const file = join(tempFolder(), "file.yml");
  writeFileSync(file, JSON.stringify(value));
  return file;
}

async function busyMill() {
  const run = (n) => (n === 0 ? Promise.reject(new PermanentError("No")) : n);
  const job = defineJob({ name: "job", queue: "eu:mail.v2", run });
  const mill = world().mill({ jobs: [job, defineJob({ name: "unused", run })] });
  await mill.enqueueMany(job, range(20));
  await mill.drain("eu:mail.v2", { maxJobs: 10 });
  await mill.sweep();
  return mill;
}

async function scrape() {
  const api = createApi({ mill: await busyMill(), auth: { token: "t" } });
  return (await api.request("/metrics", { headers: { Authorization: "Bearer t" } })).text();
}

test("a scrape passes promtool, which does refuse a bad one", async () => {
  const text = await scrape();
  expect(text).toContain('millrace_jobs_succeeded_total{queue="eu:mail.v2"} 9\n');
  expect(promtool(["check", "metrics"], text)).toEqual({ status: 0, output: "" });
  expect(promtool(["check", "metrics"], text.replaceAll("_total", "")).status).not.toBe(0);
});

test("so does one with no queues, or with a name that needs escaping", async () => {
  const [stored] = await readMetrics(runtimeOf(await busyMill()).client, {});
  const text = render([{ ...stored, queue: 'a"b\\c\nd' }]);
  expect(text).toContain(String.raw`millrace_paused{queue="a\"b\\c\nd"} 0`);
  for (const each of [text, render([])]) expectToPass(["check", "metrics"], each);
});

test("the dashboard's queries parse, and they and the alerts name only metrics that exist", async () => {
  const namesIn = (text) => new Set(text.match(/\bmillrace_\w+/g));
  const served = namesIn((await scrape()).replace(/^#.*/gm, ""));
  const dashboard = readFileSync(shipped("grafana-dashboard.json"), "utf8");
  for (const text of [dashboard, readFileSync(ALERTS, "utf8")]) {
    expect(namesIn(text).size).toBeGreaterThan(5);
    expect([...namesIn(text)].filter((name) => !served.has(name))).toEqual([]);
  }
  const rules = JSON.parse(dashboard)
    .panels.flatMap(({ targets }) => targets)
    .map(({ expr }, n) => ({
      record: `query${n}`,
      expr: expr.replaceAll("$__rate_interval", "5m"),
    }));
  expect(rules.length).toBeGreaterThan(10);
  expectToPass(["check", "rules", fileOf({ groups: [{ name: "dashboard", rules }] })]);
});

// Eight hours of each series, by the minute.
const HEALTHY = {
  'jobs{state="ready",': "3x480",
  'jobs{state="dead",': "0x480",
  'consumers{kind="drain",': "1x480",
  'consumers{kind="remote",': "0x480",
  "oldest_ready_age_seconds{": "2x480",
  "paused{": "0x480",
  "overdue_leases{": "0x480",
  "last_sweep_timestamp_seconds{": "0+60x480",
  "jobs_succeeded_total{": "0+100x480",
  "jobs_retried_total{": "0+10x480",
  "jobs_dead_total{": "7x480",
};
const AGEING = { "oldest_ready_age_seconds{": "0+60x480" };
const NO_CONSUMER = { 'consumers{kind="drain",': "0x480" };
const NEVER_SWEPT = { "last_sweep_timestamp_seconds{": "0x480" };
const UNUSED = { 'jobs{state="ready",': "0x480", "oldest_ready_age_seconds{": "0x480" };

const STORIES = [
  ["a healthy queue", {}, []],
  ["a queue that was never used", { ...NO_CONSUMER, ...NEVER_SWEPT, ...UNUSED }, []],
  ["no consumer", { ...AGEING, ...NO_CONSUMER }, ["MillraceQueueNotDrained"]],
  ["too few consumers", AGEING, ["MillraceQueueBehind"]],
  ["a pause", { ...AGEING, ...NO_CONSUMER, "paused{": "1x480" }, ["MillraceQueueLeftPaused"]],
  ["one death", { "jobs_dead_total{": "0x415 1x64" }, ["MillraceJobsDying"]],
  ["many retries", { "jobs_retried_total{": "0+50x480" }, ["MillraceAttemptsFailing"]],
  ["a lease that is soon recovered", { "overdue_leases{": "0x417 4x2 0x60" }, []],
  ["a lease that is not", { "overdue_leases{": "4x480" }, ["MillraceLeasesOverdue"]],
  ["no sweep", NEVER_SWEPT, ["MillraceNotSwept"]],
  ["no scrape", null, ["MillraceMetricsMissing"]],
];

test("the alert rules pass promtool, and each has a case below", () => {
  expectToPass(["check", "rules", ALERTS]);
  const alerts = readFileSync(ALERTS, "utf8").match(/(?<=alert: )\w+/g);
  expect(STORIES.flatMap(([, , firing]) => firing).sort()).toEqual(alerts.sort());
});

test.each(STORIES)(
  "with %s, two instances raise only the right alert, once",
  (_, changes, firing) => {
    const input_series = Object.entries(changes ? { ...HEALTHY, ...changes } : {}).flatMap(
      ([start, values]) =>
        ["a", "b"].map((instance) => ({
          series: `millrace_${start}queue="q",instance="${instance}"}`,
          values,
        })),
    );
    const queue = changes ? ',queue="q"' : "";
    const check = {
      expr: 'count by (alertname, queue) (ALERTS{alertstate="firing"})',
      eval_time: "7h",
      exp_samples: firing.map((name) => ({ labels: `{alertname="${name}"${queue}}`, value: 1 })),
    };
    const tests = [{ interval: "1m", input_series, promql_expr_test: [check] }];
    expectToPass(["test", "rules", fileOf({ rule_files: [ALERTS], tests })]);
  },
);
