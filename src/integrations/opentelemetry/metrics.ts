// Records the outcomes of jobs as OpenTelemetry metrics.
import { type MeterProvider, metrics } from "@opentelemetry/api";
import type { JobOutcome } from "../../core/job/middleware.ts";
import { SECOND } from "../../core/support/duration.ts";
import { BOUNDS } from "../../store/timings.ts";
import { errorType, messaging } from "./attributes.ts";

type Recorder = (outcome: JobOutcome) => void;

export function outcomeRecorder(given: MeterProvider | undefined): Recorder {
  let current: { provider: MeterProvider; record: Recorder } | undefined;
  return (outcome) => {
    // Unlike a tracer, a meter made before the SDK was registered would never record.
    const provider = given ?? metrics.getMeterProvider();
    if (current?.provider !== provider) current = { provider, record: recorderOn(provider) };
    current.record(outcome);
  };
}

function recorderOn(provider: MeterProvider): Recorder {
  const meter = provider.getMeter("millrace");
  const attempts = meter.createCounter("millrace.job.attempts", {
    description: "Runs of a handler, by outcome.",
    unit: "{attempt}",
  });
  const failures = meter.createCounter("millrace.job.failures", {
    description: "Attempts that failed, and jobs that died without one.",
    unit: "{failure}",
  });
  const explicitBucketBoundaries = BOUNDS.filter(Number.isFinite).map((ms) => ms / SECOND);
  const seconds = { unit: "s", advice: { explicitBucketBoundaries } };
  const waits = meter.createHistogram("millrace.job.wait.duration", {
    description: "From when a job fell due to its handler's start.",
    ...seconds,
  });
  const runs = meter.createHistogram("messaging.process.duration", {
    description: "Duration of processing operation.",
    ...seconds,
  });

  return ({ queue, name, outcome, error, times }) => {
    const job = messaging("process", queue, name);
    const ended = { ...job, "millrace.job.outcome": outcome };
    const failure = (outcome === "retried" || outcome === "dead") && {
      "error.type": errorType(error),
    };
    if (failure) failures.add(1, { ...ended, ...failure });
    if (!times) return;
    attempts.add(1, ended);
    waits.record(times.waited / SECOND, job);
    runs.record(times.ran / SECOND, { ...job, ...failure });
  };
}
