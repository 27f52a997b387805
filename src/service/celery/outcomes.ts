// Decides what becomes of a job that a Celery worker has ended, deleted or lost.
import type * as z from "zod";
import { MillraceError } from "../../core/errors.ts";
import { validateResult } from "../../core/job/input.ts";
import { show } from "../../core/support/check.ts";
import { decodeErrors } from "../../core/values/error-record.ts";
import { encodeValue } from "../../core/values/json.ts";
import type { Held } from "../../engine/drain/leases.ts";
import type { Outcome } from "../../engine/drain/outcome-rules.ts";
import type { RemoteShard } from "../../engine/remote/shard.ts";
import type { ServiceCall } from "../http/route.ts";
import { markNumbers, readExact, toPlain } from "./json.ts";
import { getStored, taskIdOf } from "./labels.ts";
import type { pythonError } from "./message.ts";
import { progressOf, withProgress } from "./progress.ts";

export type PythonError = z.infer<typeof pythonError>;

/** Ends a task that is never acknowledged, such as one that kills every worker that runs it. */
const MOST_DELIVERIES = 10;

function isFromPython({ claimed }: Held): boolean {
  return taskIdOf(claimed) !== undefined;
}

export function toError({ name, message, stack }: PythonError): Error {
  return Object.assign(new Error(message), { name, stack });
}

export function died(shard: RemoteShard, job: Held, error: unknown): Outcome<Held> {
  return shard.rules.failed(job, shard.policyOf(job.claimed.name), error, true);
}

/** To Celery a failure is final. Only a definition's `retry` overrules that, for the jobs that Python did not send. */
export function failed(
  { runtime }: ServiceCall,
  shard: RemoteShard,
  job: Held,
  error: Error,
): Outcome<Held> {
  const spec = isFromPython(job) ? undefined : runtime.specs.get(job.claimed.name);
  return spec ? shard.rules.failed(job, spec, error) : died(shard, job, error);
}

/** `text` is the result as kombu wrote it. One that cannot be kept kills the job, since the work is done. */
export async function returned(
  { runtime }: ServiceCall,
  shard: RemoteShard,
  job: Held,
  text: string,
): Promise<Outcome<Held>> {
  const { name } = job.claimed;
  try {
    // Checks the size before parsing, which takes many times the memory.
    encodeValue(text, "result");
    if (isFromPython(job)) return keepingText(shard, job, text);
    const result = toPlain(readExact(text, "The result"));
    const schema = runtime.specs.get(name)?.remote?.result;
    if (schema) await validateResult(name, schema, result);
    return shard.rules.succeeded(job, shard.policyOf(name), result);
  } catch (error) {
    return died(shard, job, error);
  }
}

/** Python gets back just what Python returned. */
function keepingText(shard: RemoteShard, job: Held, text: string): Outcome<Held> {
  const json = markNumbers(text, (token) => !Number.isFinite(Number(token)));
  if (json !== text) encodeValue(json, "result");
  const outcome = shard.rules.succeeded(job, shard.policyOf(job.claimed.name), JSON.parse(json));
  if (outcome.kind === "succeeded" && /^[ -~]*$/.test(json)) outcome.write.result = json;
  return outcome;
}

/** Whoever enqueued a job in TypeScript must not take the lack of a result for a success. */
export function endedWithoutResult(shard: RemoteShard, job: Held, error: Error): Outcome<Held> {
  return isFromPython(job)
    ? shard.rules.succeeded(job, shard.policyOf(job.claimed.name), undefined)
    : died(shard, job, error);
}

/** A worker with the backend has said so before it deletes a message, and will report the end. */
export function deleted(
  shard: RemoteShard,
  job: Held,
  stored: { progress: string | null },
): Outcome<Held> | undefined {
  if (progressOf(stored)?.attempt === job.claimed.attempts + 1) return undefined;
  const message =
    `A Celery worker took job ${show(job.claimed.name)}, and will not say how it ends. The worker lacks ` +
    'result_backend = "millrace_celery:Backend", or could not decode the task. See its log.';
  return endedWithoutResult(shard, job, new MillraceError("not_configured", message));
}

/** The outcome of a job that has just been claimed, if no worker is to get it again. */
export async function triage(
  call: ServiceCall,
  shard: RemoteShard,
  job: Held,
): Promise<Outcome<Held> | undefined> {
  const { id, name, attempts } = job.claimed;
  const stored = attempts > 0 ? await getStored(call, id) : undefined;
  if (!stored) return undefined;
  // The store has already counted the attempt whose lease ran out.
  const lapsed = { ...job, claimed: { ...job.claimed, attempts: attempts - 1 } };
  const ending = withProgress(lapsed, { state: "FAILURE" });
  const progress = progressOf(stored);
  if (progress?.attempt === attempts && progress.runsOnce) {
    const message = `The Celery worker was lost while it ran job ${show(name)}. With acks_late, another would have run it.`;
    return failed(call, shard, ending, new MillraceError("lease_lost", message));
  }
  const deliveries = attempts - (decodeErrors(stored.errors).at(-1)?.attempt ?? 0);
  if (deliveries < MOST_DELIVERIES) return undefined;
  const message = `Job ${show(name)} was delivered ${deliveries} times in a row, and no Celery worker finished it. See their logs.`;
  return died(shard, ending, new MillraceError("lease_lost", message));
}
