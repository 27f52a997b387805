import { metrics } from "@opentelemetry/api";
import { MeterProvider, MetricReader } from "@opentelemetry/sdk-metrics";
import { defineJob, Snooze } from "millrace";
import { openTelemetry } from "millrace/opentelemetry";
import { expect, onTestFinished, test } from "vitest";
import { apiOf } from "../support/api.ts";
import { never, world } from "../support/world.ts";

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

function sdk() {
  const reader = new Reader();
  const meterProvider = new MeterProvider({ readers: [reader] });
  async function read(name) {
    const { resourceMetrics } = await reader.collect();
    const all = resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
    return all.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
  }
  /** A line for each series: its queue, job, outcome and error, then its count or a histogram's sum. */
  async function lines(name) {
    const labels = ["messaging.destination.name", "millrace.job.name", "millrace.job.outcome"];
    return (await read(name))
      .map(({ attributes, value }) =>
        [
          ...[...labels, "error.type"].flatMap((key) => attributes[key] ?? []),
          value.sum ?? value,
        ].join(" "),
      )
      .sort();
  }
  return { meterProvider, read, lines };
}

function measured(jobs) {
  const { meterProvider, ...readers } = sdk();
  const { mill, clock } = world();
  return {
    mill: mill({ jobs, middleware: [openTelemetry({ meterProvider })] }),
    clock,
    ...readers,
  };
}

test("attempts and failures are counted by queue, job and outcome", async () => {
  const runs = {
    fine: () => 1,
    failing: () => Promise.reject(new TypeError("No")),
    hanging: never,
    snoozing: () => Promise.reject(new Snooze("1h")),
    sleeping: (_, ctx) => ctx.sleep("nap", "1h"),
  };
  const jobs = Object.entries(runs).map(([name, run]) =>
    defineJob({ name, queue: "q", run, timeout: "1s", retry: { attempts: 2, base: "1s" } }),
  );
  const { mill, clock, lines } = measured(jobs);
  await mill.enqueue("fine", null, { expiresIn: "1s" });
  await clock.advance("2s");
  for (const job of [jobs[0], ...jobs]) await mill.enqueue(job);
  for (let round = 0; round < 2; round++) await Promise.all([mill.drain("q"), clock.advance("1m")]);
  expect(await lines("millrace.job.attempts")).toEqual([
    "q failing dead 1",
    "q failing retried 1",
    "q fine succeeded 2",
    "q hanging dead 1",
    "q hanging retried 1",
    "q sleeping suspended 1",
    "q snoozing snoozed 1",
  ]);
  expect(await lines("millrace.job.failures")).toEqual([
    "q failing dead TypeError 1",
    "q failing retried TypeError 1",
    "q fine dead expired 1",
    "q hanging dead timeout 1",
    "q hanging retried timeout 1",
  ]);
});

test("a wait counts from when the job fell due, and both times are in seconds", async () => {
  const slow = defineJob({ name: "slow", run: () => clock.advance("2s") });
  const { mill, clock, lines, read } = measured([slow]);
  await mill.enqueue(slow, null, { delay: "1h" });
  await clock.advance(3_607_000);
  await mill.drain();
  expect(await lines("millrace.job.wait.duration")).toEqual(["default slow 7"]);
  expect(await lines("messaging.process.duration")).toEqual(["default slow 2"]);
  const [{ value }] = await read("messaging.process.duration");
  expect(value.buckets.boundaries[value.buckets.counts.indexOf(1)]).toBe(2.5);
});

test("a remote worker's attempts are recorded, and a repeated report is not", async () => {
  const { mill, clock, lines } = measured([]);
  const api = apiOf(mill);
  await mill.enqueueMany("resize", [1, 2], { queue: "remote" });
  await clock.advance("3s");
  const [first, second] = await api.claim({ limit: 2 });
  await clock.advance("5s");
  const error = { message: "No", name: "ValueError" };
  for (let sent = 0; sent < 2; sent++) {
    await api.call(`POST /jobs/${first.id}/ack`, { lease: first.lease });
    await api.call(`POST /jobs/${second.id}/fail`, { lease: second.lease, error });
  }
  expect(await lines("millrace.job.attempts")).toEqual([
    "remote resize retried 1",
    "remote resize succeeded 1",
  ]);
  expect(await lines("millrace.job.wait.duration")).toEqual(["remote resize 6"]);
  expect(await lines("messaging.process.duration")).toEqual([
    "remote resize 5",
    "remote resize ValueError 5",
  ]);
});

test("an SDK that is registered after the mill was made gets the metrics", async () => {
  const job = defineJob({ name: "job", run() {} });
  const mill = world().mill({ jobs: [job], middleware: [openTelemetry()] });
  const runOne = () => mill.enqueue(job).then(() => mill.drain());
  await runOne();
  const { meterProvider, lines } = sdk();
  metrics.setGlobalMeterProvider(meterProvider);
  onTestFinished(() => metrics.disable());
  await runOne();
  expect(await lines("millrace.job.attempts")).toEqual(["default job succeeded 1"]);
});

test("an onOutcome that throws is reported, and changes nothing", async () => {
  const errors = [];
  const job = defineJob({ name: "job", run: () => 1 });
  const mill = world().mill({
    jobs: [job],
    middleware: [{ onOutcome: () => Promise.reject(new Error("No")) }],
    hooks: { onError: (error) => errors.push(error.message) },
  });
  const { id } = await mill.enqueue(job);
  await mill.drain();
  expect(await mill.result(id)).toBe(1);
  expect(errors).toEqual(["The onOutcome hook failed: No"]);
});
