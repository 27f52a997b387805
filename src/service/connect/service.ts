// Implements the RPCs of `QueueService`.
import { durationFromMs } from "@bufbuild/protobuf/wkt";
import {
  type ConnectRouter,
  type ContextValues,
  createContextKey,
  type HandlerContext,
  type ServiceImpl,
} from "@connectrpc/connect";
import { claimJobs } from "../../engine/remote/claim.ts";
import { consume } from "../../engine/remote/consume.ts";
import { ackJob, extendLease, failJob } from "../../engine/remote/settle.ts";
import { workerOf } from "../../engine/remote/shard.ts";
import { recordAction } from "../http/audit.ts";
import { requireJob, requireQueue, requireScope } from "../http/auth/caller.ts";
import { Authenticator } from "../http/authenticator.ts";
import { MOST_IN_BULK } from "../http/limits.ts";
import { DEFAULT_BODY_LIMIT, type ServiceSettings } from "../http/options.ts";
import { invalidRequest, toPublicError } from "../http/problems.ts";
import type { ServiceCall } from "../http/route.ts";
import { submitAll } from "../http/submit.ts";
import { traceIn } from "../http/trace.ts";
import { toConnectError } from "./errors.ts";
import { QueueService } from "./generated/millrace/v1/queue_pb.ts";
import { fromLeasedJob, ms, parseJson, toFailure, toSubmission } from "./messages.ts";

/** What a host knows of a call before its credentials are checked. */
export interface IncomingCall {
  settings: ServiceSettings;
  requestId: string;
  address?: string;
}

const SERVICE_CALL = createContextKey<ServiceCall | undefined>(undefined);

export const wasAuthenticated = (values: ContextValues): boolean =>
  values.get(SERVICE_CALL) !== undefined;

/** Adds the service to a router. Credentials are checked before any of the body is read. */
export function addService(
  router: ConnectRouter,
  incomingOf: (context: HandlerContext) => IncomingCall,
): void {
  const authenticator = new Authenticator();
  const requestGate = async (context: HandlerContext): Promise<void> => {
    const { settings, requestId, address } = incomingOf(context);
    try {
      const authorization = context.requestHeader.get("Authorization") ?? undefined;
      const caller = await authenticator.authenticate(settings, { authorization }, address);
      requireScope(caller, context.method === QueueService.method.enqueue ? "enqueue" : "consume");
      const trace = traceIn(context.requestHeader);
      context.values.set(SERVICE_CALL, { ...settings, caller, requestId, trace });
    } catch (error) {
      throw toConnectError(toPublicError(error, settings.runtime.log, requestId));
    }
  };
  // Older Connect adapters, which npm picks for Node 20, ignore `requestGate`, so run it here if it
  // has not run.
  const callOf: ServiceCallOf = async (context) => {
    if (!context.values.get(SERVICE_CALL)) await requestGate(context);
    return context.values.get(SERVICE_CALL) as ServiceCall;
  };
  router.service(QueueService, implement(callOf), {
    requestGate,
    readMaxBytes: DEFAULT_BODY_LIMIT,
  });
}

type ServiceCallOf = (context: HandlerContext) => Promise<ServiceCall>;

function failure(error: unknown, { runtime, requestId }: ServiceCall): Error {
  return toConnectError(toPublicError(error, runtime.log, requestId));
}

function unary<Request, Reply>(
  callOf: ServiceCallOf,
  handle: (request: Request, call: ServiceCall, signal: AbortSignal) => Promise<Reply>,
): (request: Request, context: HandlerContext) => Promise<Reply> {
  return async (request, context) => {
    const call = await callOf(context);
    return handle(request, call, context.signal).catch((error: unknown) => {
      throw failure(error, call);
    });
  };
}

const implement = (callOf: ServiceCallOf): ServiceImpl<typeof QueueService> => ({
  enqueue: unary(callOf, async ({ jobs }, call) => {
    if (jobs.length === 0 || jobs.length > MOST_IN_BULK)
      throw invalidRequest(`jobs must have from 1 to ${MOST_IN_BULK} items.`);
    const enqueued = await submitAll(call, jobs.map(toSubmission));
    await recordAction(call, "enqueueJobs");
    return { jobs: enqueued };
  }),
  claim: unary(callOf, async ({ queue, limit, wait, leaseFor }, { runtime, caller }, signal) => {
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
  extend: unary(callOf, async ({ id, lease, leaseFor, progressJson }, { runtime, caller }) => {
    requireJob(caller, id);
    const options = {
      leaseFor: ms(leaseFor),
      progress: parseJson(progressJson, "progress_json"),
      worker: workerOf(caller),
    };
    return { leaseFor: durationFromMs(await extendLease(runtime, { id, lease }, options)) };
  }),
  ack: unary(callOf, async ({ id, lease, resultJson }, { runtime, caller }) => {
    requireJob(caller, id);
    await ackJob(runtime, { id, lease }, parseJson(resultJson, "result_json"));
    return {};
  }),
  fail: unary(callOf, async (request, { runtime, caller }) => {
    const { id, lease } = request;
    requireJob(caller, id);
    return { willRetry: (await failJob(runtime, { id, lease }, toFailure(request))) !== "dead" };
  }),
});
