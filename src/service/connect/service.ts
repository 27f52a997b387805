import { durationFromMs } from "@bufbuild/protobuf/wkt";
import {
  type ConnectRouter,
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
import { Gate } from "../http/gate.ts";
import { MOST_IN_BULK } from "../http/limits.ts";
import { type Settings, USUAL_BODY_LIMIT } from "../http/options.ts";
import { disclose, invalidRequest } from "../http/problems.ts";
import type { Visit } from "../http/route.ts";
import { submitAll } from "../http/submit.ts";
import { traceIn } from "../http/trace.ts";
import { toConnectError } from "./errors.ts";
import { QueueService } from "./generated/millrace/v1/queue_pb.ts";
import { fromLeasedJob, ms, parseJson, toFailure, toSubmission } from "./messages.ts";

/** What a host knows of a call before its credentials are checked. */
export interface Arrival {
  settings: Settings;
  requestId: string;
  address?: string;
}

const VISIT = createContextKey<Visit | undefined>(undefined);

/** Adds the service to a router. Credentials are checked before any of the body is read. */
export function addService(
  router: ConnectRouter,
  arrive: (context: HandlerContext) => Arrival,
): void {
  const gate = new Gate();
  const requestGate = async (context: HandlerContext): Promise<void> => {
    const { settings, requestId, address } = arrive(context);
    try {
      const authorization = context.requestHeader.get("Authorization") ?? undefined;
      const caller = await gate.admit(settings, { authorization }, address);
      requireScope(caller, context.method === QueueService.method.enqueue ? "enqueue" : "consume");
      const trace = traceIn(context.requestHeader);
      context.values.set(VISIT, { ...settings, caller, requestId, trace });
    } catch (error) {
      throw toConnectError(disclose(error, settings.runtime.log, requestId));
    }
  };
  // An adapter on an older Connect, as npm picks for Node 20, knows of no gate, and leaves it to the handler.
  const visitOf: VisitOf = async (context) => {
    if (!context.values.get(VISIT)) await requestGate(context);
    return context.values.get(VISIT) as Visit;
  };
  router.service(QueueService, implement(visitOf), { requestGate, readMaxBytes: USUAL_BODY_LIMIT });
}

type VisitOf = (context: HandlerContext) => Promise<Visit>;

function failure(error: unknown, { runtime, requestId }: Visit): Error {
  return toConnectError(disclose(error, runtime.log, requestId));
}

function unary<Request, Reply>(
  visitOf: VisitOf,
  handle: (request: Request, visit: Visit, signal: AbortSignal) => Promise<Reply>,
): (request: Request, context: HandlerContext) => Promise<Reply> {
  return async (request, context) => {
    const visit = await visitOf(context);
    return handle(request, visit, context.signal).catch((error: unknown) => {
      throw failure(error, visit);
    });
  };
}

const implement = (visitOf: VisitOf): ServiceImpl<typeof QueueService> => ({
  enqueue: unary(visitOf, async ({ jobs }, visit) => {
    if (jobs.length === 0 || jobs.length > MOST_IN_BULK)
      throw invalidRequest(`jobs must have from 1 to ${MOST_IN_BULK} items.`);
    const enqueued = await submitAll(visit, jobs.map(toSubmission));
    await recordAction(visit, "enqueueJobs");
    return { jobs: enqueued };
  }),
  claim: unary(visitOf, async ({ queue, limit, wait, leaseFor }, { runtime, caller }, signal) => {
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
    const visit = await visitOf(context);
    try {
      requireQueue(visit.caller, queue);
      const options = {
        limit: limit || undefined,
        leaseFor: ms(leaseFor),
        worker: workerOf(visit.caller),
      };
      for await (const job of consume(visit.runtime, queue, options, context.signal)) {
        yield { job: fromLeasedJob(job) };
      }
    } catch (error) {
      // Connect ends a stream whose caller has left by throwing into it.
      throw context.signal.aborted ? error : failure(error, visit);
    }
  },
  extend: unary(visitOf, async ({ id, lease, leaseFor, progressJson }, { runtime, caller }) => {
    requireJob(caller, id);
    const options = {
      leaseFor: ms(leaseFor),
      progress: parseJson(progressJson, "progress_json"),
      worker: workerOf(caller),
    };
    return { leaseFor: durationFromMs(await extendLease(runtime, { id, lease }, options)) };
  }),
  ack: unary(visitOf, async ({ id, lease, resultJson }, { runtime, caller }) => {
    requireJob(caller, id);
    await ackJob(runtime, { id, lease }, parseJson(resultJson, "result_json"));
    return {};
  }),
  fail: unary(visitOf, async (request, { runtime, caller }) => {
    const { id, lease } = request;
    requireJob(caller, id);
    return { willRetry: (await failJob(runtime, { id, lease }, toFailure(request))) !== "dead" };
  }),
});
