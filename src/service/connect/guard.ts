// What each call passes before Connect decodes it: credentials, then the checks of its body.
import {
  Code,
  ConnectError,
  createContextKey,
  createContextValues,
  type HandlerContext,
} from "@connectrpc/connect";
import type { UniversalHandler, UniversalServerRequest } from "@connectrpc/connect/protocol";
import { requireScope } from "../http/auth/caller.ts";
import type { Authenticator } from "../http/authenticator.ts";
import type { ServiceSettings } from "../http/options.ts";
import { toPublicError } from "../http/problems.ts";
import type { ServiceCall } from "../http/route.ts";
import { traceIn } from "../http/trace.ts";
import { toConnectError } from "./errors.ts";
import { QueueService } from "./generated/millrace/v1/queue_pb.ts";
import { readCheckedBody } from "./request-body.ts";

/** What a host knows of a call before its credentials are checked. */
export interface IncomingCall {
  settings: ServiceSettings;
  requestId: string;
  address?: string;
}

export type IncomingOf = (request: UniversalServerRequest) => IncomingCall;

const ADMIT = createContextKey<(() => Promise<ServiceCall>) | undefined>(undefined);

/** Rejects if the caller is refused. */
export function callOf({ values }: HandlerContext): Promise<ServiceCall> {
  return (values.get(ADMIT) as () => Promise<ServiceCall>)();
}

/** Refusals are thrown from the body as Connect reads it, so that each protocol sends them in its own way. */
export function guard(
  handler: UniversalHandler,
  incomingOf: IncomingOf,
  authenticator: Authenticator,
): UniversalHandler {
  const { method } = handler;
  const guarded = async (request: UniversalServerRequest): ReturnType<UniversalHandler> => {
    const { header, body, contextValues = createContextValues() } = request;
    const { settings, requestId, address } = incomingOf(request);
    const refuse = (error: unknown, tooLarge?: Code): never => {
      if (error instanceof ConnectError) throw error;
      throw toConnectError(toPublicError(error, settings.runtime.log, requestId), tooLarge);
    };
    const authenticate = async (): Promise<ServiceCall> => {
      const authorization = header.get("Authorization") ?? undefined;
      const caller = await authenticator.authenticate(settings, { authorization }, address);
      requireScope(caller, method === QueueService.method.enqueue ? "enqueue" : "consume");
      return { ...settings, caller, requestId, trace: traceIn(header) };
    };
    let call: Promise<ServiceCall> | undefined;
    const admit = (): Promise<ServiceCall> => {
      call ??= authenticate().catch(refuse);
      return call;
    };
    async function* checked(bytes: AsyncIterable<Uint8Array>): AsyncIterable<Uint8Array> {
      // Older Connect adapters, which npm picks for Node 20, ignore `requestGate`.
      await admit();
      yield await readCheckedBody(bytes, header, method.input, settings).catch((error: unknown) =>
        refuse(error, Code.ResourceExhausted),
      );
    }
    // Express and Fastify may have parsed it already.
    const isUnread = typeof body === "object" && body !== null && Symbol.asyncIterator in body;
    const response = await handler({
      ...request,
      body: isUnread ? checked(body as AsyncIterable<Uint8Array>) : body,
      contextValues: contextValues.set(ADMIT, admit),
    });
    response.header?.set("X-Request-Id", requestId);
    return response;
  };
  return Object.assign(guarded, handler);
}
