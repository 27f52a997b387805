// Implements the RPCs of `QueueService`.
import { durationFromMs } from "@bufbuild/protobuf/wkt";
import type { ConnectRouter, HandlerContext, ServiceImpl } from "@connectrpc/connect";
import { claimJobs, type LeasedJob } from "../../engine/remote/claim.ts";
import { consume } from "../../engine/remote/consume.ts";
import { extendLease } from "../../engine/remote/extend.ts";
import type { Lease } from "../../engine/remote/refusals.ts";
import { ackJob, failJob } from "../../engine/remote/settle.ts";
import { workerOf } from "../../engine/remote/shard.ts";
import { loadSteps, saveStep, sleep, waitForSignal } from "../../engine/remote/steps.ts";
import { recordAction } from "../http/audit.ts";
import { type Caller, requireJob, requireQueue } from "../http/auth/caller.ts";
import { Authenticator } from "../http/authenticator.ts";
import { memoryFor, refuseHeavyJson } from "../http/json-text.ts";
import { DEFAULT_BODY_LIMIT, MOST_IN_BULK } from "../http/limits.ts";
import { invalidRequest, toPublicError } from "../http/problems.ts";
import type { ServiceCall } from "../http/route.ts";
import { settleBatch } from "../http/settle-batch.ts";
import { submitAll } from "../http/submit.ts";
import { toConnectError } from "./errors.ts";
import { QueueService } from "./generated/millrace/v1/queue_pb.ts";
import { callOf, guard, type IncomingOf } from "./guard.ts";
import { withHeartbeats } from "./heartbeats.ts";
import {
  fromLeasedJob,
  fromStep,
  ms,
  parseJson,
  time,
  toFailure,
  toSettlement,
  toSubmission,
} from "./messages.ts";

/** Adds the service to a router. Credentials are checked before any of the body is read. */
export function addService(router: ConnectRouter, incomingOf: IncomingOf): void {
  const authenticator = new Authenticator();
  const { handlers } = router.service(QueueService, implementation, {
    requestGate: async (context) => void (await callOf(context)),
    readMaxBytes: DEFAULT_BODY_LIMIT,
    binaryOptions: { readUnknownFields: false },
  });
  const added = handlers.splice(-QueueService.methods.length);
  handlers.push(...added.map((handler) => guard(handler, incomingOf, authenticator)));
}

function failure(error: unknown, { runtime, requestId }: ServiceCall): Error {
  return toConnectError(toPublicError(error, runtime.log, requestId));
}

function unary<Request, Reply>(
  handle: (request: Request, call: ServiceCall, signal: AbortSignal) => Promise<Reply>,
): (request: Request, context: HandlerContext) => Promise<Reply> {
  return async (request, context) => {
    const call = await callOf(context);
    return handle(request, call, context.signal).catch((error: unknown) => {
      throw failure(error, call);
    });
  };
}

/** For a call about one job, whose queue the caller must be allowed. */
function onJob<Request extends Lease, Reply>(
  handle: (request: Request, held: Lease, call: ServiceCall) => Promise<Reply>,
): (request: Request, context: HandlerContext) => Promise<Reply> {
  return unary(async (request, call) => {
    const { id, lease } = request;
    requireJob(call.caller, id);
    return handle(request, { id, lease }, call);
  });
}

function queuesOf(
  { queue, queues }: { queue: string; queues: string[] },
  caller: Caller,
): string[] {
  const all = queue || queues.length === 0 ? [queue, ...queues] : queues;
  for (const each of all) requireQueue(caller, each);
  return all;
}

const implementation: ServiceImpl<typeof QueueService> = {
  enqueue: unary(async ({ jobs }, call) => {
    if (jobs.length === 0 || jobs.length > MOST_IN_BULK)
      throw invalidRequest(`jobs must have from 1 to ${MOST_IN_BULK} items.`);
    const inputs = jobs.map(({ inputJson }) => inputJson);
    refuseHeavyJson("The input of the jobs", inputs, memoryFor(call.bodyLimit));
    const enqueued = await submitAll(call, jobs.map(toSubmission));
    await recordAction(call, "enqueueJobs");
    return { jobs: enqueued };
  }),
  claim: unary(async (request, { runtime, caller }, signal) => {
    const { limit, wait, leaseFor } = request;
    const queues = queuesOf(request, caller);
    const options = {
      limit: limit || undefined,
      wait: ms(wait),
      leaseFor: ms(leaseFor),
      worker: workerOf(caller),
    };
    return { jobs: (await claimJobs(runtime, queues, options, signal)).map(fromLeasedJob) };
  }),
  async *consume(request, context) {
    const { limit, leaseFor, heartbeats } = request;
    const call = await callOf(context);
    try {
      const queues = queuesOf(request, call.caller);
      const options = {
        limit: limit || undefined,
        leaseFor: ms(leaseFor),
        worker: workerOf(call.caller),
      };
      const open = (signal: AbortSignal): AsyncGenerator<LeasedJob, void> =>
        consume(call.runtime, queues, options, signal);
      // Only on request, since older clients take every message for a job.
      const jobs = heartbeats
        ? withHeartbeats(call.runtime.clock, open, context.signal)
        : open(context.signal);
      for await (const job of jobs) yield { job: job && fromLeasedJob(job) };
    } catch (error) {
      // When the caller disconnects, Connect throws into the generator. Rethrow that error
      // unchanged.
      throw context.signal.aborted ? error : failure(error, call);
    }
  },
  extend: onJob(async ({ leaseFor, progressJson }, held, { runtime, caller }) => {
    const options = {
      leaseFor: ms(leaseFor),
      progress: parseJson(progressJson, "progress_json"),
      worker: workerOf(caller),
    };
    return { leaseFor: durationFromMs(await extendLease(runtime, held, options)) };
  }),
  ack: onJob(async ({ resultJson }, held, { runtime }) => {
    await ackJob(runtime, held, parseJson(resultJson, "result_json"));
    return {};
  }),
  fail: onJob(async (request, held, { runtime }) => {
    const state = await failJob(runtime, held, { ...toFailure(request), blame: request.blame });
    return { willRetry: state !== "dead" };
  }),
  settle: unary(async ({ jobs }, call) => {
    const results = jobs.map(({ outcome }) =>
      outcome.case === "ack" ? outcome.value.resultJson : "",
    );
    refuseHeavyJson("The results of the jobs", results, memoryFor(call.bodyLimit));
    const answers = await settleBatch(call, jobs, toSettlement);
    return {
      jobs: answers.map((answer, index) => {
        const id = jobs[index]?.outcome.value?.id;
        if ("state" in answer)
          return { id, willRetry: answer.state !== "dead" && answer.state !== "succeeded" };
        const { code, message } = answer.error;
        return { id, refusal: { code, message, status: toConnectError(answer.error).code } };
      }),
    };
  }),
  loadSteps: onJob(async (request, held, { runtime }) => {
    const { steps, cursor } = await loadSteps(runtime, held, request.cursor);
    return { steps: steps.map(fromStep), cursor: cursor ?? "" };
  }),
  saveStep: onJob(async (request, held, { runtime }) => {
    const { name, count, resultJson, ranFor } = request;
    const result = parseJson(resultJson, "result_json");
    const report = { name, count, result, ranFor: ms(ranFor), ...toFailure(request) };
    return { step: fromStep(await saveStep(runtime, held, report)) };
  }),
  sleep: onJob(async ({ name, count, duration, until }, held, { runtime }) => {
    const request = { name, count, duration: ms(duration), until: time(until) };
    return { step: fromStep(await sleep(runtime, held, request)) };
  }),
  waitForSignal: onJob(async ({ signals, count, timeout }, held, { runtime }) => {
    const signal = signals.length === 1 ? (signals[0] as string) : signals;
    const request = { signal, count, timeout: ms(timeout) };
    return { step: fromStep(await waitForSignal(runtime, held, request)) };
  }),
};
