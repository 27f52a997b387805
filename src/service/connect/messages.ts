// Converts between protobuf messages and the engine's types.
import type { MessageInitShape } from "@bufbuild/protobuf";
import {
  type Duration,
  durationFromMs,
  durationMs,
  type Timestamp,
  timestampFromDate,
  timestampMs,
} from "@bufbuild/protobuf/wkt";
import type { LeasedJob } from "../../engine/remote/claim.ts";
import type { RemoteFailure } from "../../engine/remote/failure.ts";
import type { Settlement } from "../../engine/remote/settle.ts";
import type { RemoteStep } from "../../engine/remote/step-view.ts";
import { JsonText, memoryFor } from "../http/json-text.ts";
import { DEFAULT_BODY_LIMIT } from "../http/limits.ts";
import { invalidRequest } from "../http/problems.ts";
import type { Submission } from "../http/submit.ts";
import type {
  FailRequest,
  LeasedJobSchema,
  NewJob,
  Settlement as SettlementMessage,
  StepSchema,
} from "./generated/millrace/v1/queue_pb.ts";

// Protobuf cannot mark a string or number as unset, so an empty value counts as unset.

export function ms(duration: Duration | undefined): number | undefined {
  return duration && durationMs(duration);
}

export function time(timestamp: Timestamp | undefined): Date | undefined {
  return timestamp && new Date(timestampMs(timestamp));
}

export function parseJson(text: string, field: string): unknown {
  return new JsonText(field, field).add(text).parse(memoryFor(DEFAULT_BODY_LIMIT));
}

export function toSubmission(job: NewJob, index: number): Submission {
  const { name, priority, unique, debounce, meta, tags } = job;
  return {
    name,
    priority,
    meta,
    tags,
    input: parseJson(job.inputJson, `jobs[${index}].input_json`),
    queue: job.queue || undefined,
    key: job.key || undefined,
    idempotencyKey: job.idempotencyKey || undefined,
    delay: ms(job.delay),
    runAt: time(job.runAt),
    keepFor: ms(job.keepFor),
    expiresIn: ms(job.expiresIn),
    expiresAt: time(job.expiresAt),
    unique: unique && { key: unique.key, onConflict: unique.replace ? "replace" : "keep" },
    debounce: debounce && {
      key: debounce.key,
      wait: ms(debounce.wait) as number,
      maxWait: ms(debounce.maxWait),
    },
  };
}

export function toFailure({ error, next }: Pick<FailRequest, "error" | "next">): RemoteFailure {
  return {
    error: error && {
      message: error.message,
      name: error.name || undefined,
      code: error.code || undefined,
      stack: error.stack || undefined,
    },
    permanent: next.case === "permanent" && next.value,
    retryAfter: next.case === "retryAfter" ? ms(next.value) : undefined,
    snooze: next.case === "snooze" ? ms(next.value) : undefined,
  };
}

export function toSettlement({ outcome }: SettlementMessage, index: number): Settlement {
  if (!outcome.case) throw invalidRequest(`jobs[${index}] must have one of ack and fail.`);
  const { id, lease } = outcome.value;
  if (outcome.case === "fail")
    return { id, lease, fail: { ...toFailure(outcome.value), blame: outcome.value.blame } };
  const result = parseJson(outcome.value.resultJson, `jobs[${index}].ack.result_json`);
  return { id, lease, ack: { result } };
}

export function fromStep({
  result,
  error,
  ...step
}: RemoteStep): MessageInitShape<typeof StepSchema> {
  return {
    ...step,
    resultJson: JSON.stringify(result),
    signal: step.signal ?? "",
    until: step.until ? timestampFromDate(step.until) : undefined,
    error: error
      ? { name: error.name, message: error.message, code: error.code, stack: error.stack }
      : undefined,
  };
}

export function fromLeasedJob({
  input,
  ...job
}: LeasedJob): MessageInitShape<typeof LeasedJobSchema> {
  return {
    ...job,
    inputJson: JSON.stringify(input),
    key: job.key ?? "",
    stepsCursor: job.stepsCursor ?? "",
    enqueuedAt: timestampFromDate(job.enqueuedAt),
    leaseFor: durationFromMs(job.leaseFor),
  };
}
