// Implements the RPCs of `QueueService`.
import { durationFromMs } from "@bufbuild/protobuf/wkt";
import type { ConnectRouter, HandlerContext, ServiceImpl } from "@connectrpc/connect";
import { claimJobs } from "../../engine/remote/claim.ts";
import { consume } from "../../engine/remote/consume.ts";
import { ackJob, extendLease, failJob } from "../../engine/remote/settle.ts";
import { workerOf } from "../../engine/remote/shard.ts";
import { recordAction } from "../http/audit.ts";
import { requireJob, requireQueue } from "../http/auth/caller.ts";
import { Authenticator } from "../http/authenticator.ts";
import { memoryFor, refuseHeavyJson } from "../http/json-text.ts";
import { DEFAULT_BODY_LIMIT, MOST_IN_BULK } from "../http/limits.ts";
import { invalidRequest, toPublicError } from "../http/problems.ts";
import type { ServiceCall } from "../http/route.ts";
import { submitAll } from "../http/submit.ts";
import { toConnectError } from "./errors.ts";
import { QueueService } from "./generated/millrace/v1/queue_pb.ts";
import { callOf, guard, type IncomingOf } from "./guard.ts";
import { fromLeasedJob, ms, parseJson, toFailure, toSubmission } from "./messages.ts";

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
  claim: unary(async ({ queue, limit, wait, leaseFor }, { runtime, caller }, signal) => {
    requireQueue(caller, queue);
    const options = {
      limit: limit || undefined,
      wait: ms(wait),
      leaseFor: ms(leaseFor),
      worker: workerOf(caller),
    };
    return { jobs: (await claimJobs(runtime, queue, options, signal)).map(fromLeasedJob) };
  }),
  async *consume({ queue, limit, leaseFor }, context) {
    const call = await callOf(context);
    try {
      requireQueue(call.caller, queue);
      const options = {
        limit: limit || undefined,
        leaseFor: ms(leaseFor),
        worker: workerOf(call.caller),
      };
      for await (const job of consume(call.runtime, queue, options, context.signal)) {
        yield { job: fromLeasedJob(job) };
      }
    } catch (error) {
      // When the caller disconnects, Connect throws into the generator. Rethrow that error
      // unchanged.
      throw context.signal.aborted ? error : failure(error, call);
    }
  },
  extend: unary(async ({ id, lease, leaseFor, progressJson }, { runtime, caller }) => {
    requireJob(caller, id);
    const options = {
      leaseFor: ms(leaseFor),
      progress: parseJson(progressJson, "progress_json"),
      worker: workerOf(caller),
    };
    return { leaseFor: durationFromMs(await extendLease(runtime, { id, lease }, options)) };
  }),
  ack: unary(async ({ id, lease, resultJson }, { runtime, caller }) => {
    requireJob(caller, id);
    await ackJob(runtime, { id, lease }, parseJson(resultJson, "result_json"));
    return {};
  }),
  fail: unary(async (request, { runtime, caller }) => {
    const { id, lease } = request;
    requireJob(caller, id);
    return { willRetry: (await failJob(runtime, { id, lease }, toFailure(request))) !== "dead" };
  }),
};
