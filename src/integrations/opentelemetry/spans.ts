import {
  type Context,
  context,
  type Span,
  type SpanOptions,
  SpanStatusCode,
  type Tracer,
  trace,
} from "@opentelemetry/api";
import { isMillraceError, messageOf } from "../../core/errors.ts";
import { errorType } from "./attributes.ts";

export interface SpanSpec extends SpanOptions {
  name: string;
  parent: Context;
  /** Ends the span on abort, since the work may keep running after its attempt is abandoned. */
  signal?: AbortSignal;
}

export async function inSpan<T>(
  tracer: Tracer,
  { name, parent, signal, ...options }: SpanSpec,
  work: (span: Span, active: Context) => Promise<T>,
): Promise<T> {
  const span = tracer.startSpan(name, options, parent);
  const active = trace.setSpan(parent, span);
  const onAbort = (): void => end(span, signal?.reason);
  signal?.addEventListener("abort", onAbort);
  try {
    const result = await context.with(active, () => work(span, active));
    // A handler may return an error of ours, such as a Snooze, in place of throwing it.
    end(span, isMillraceError(result) ? result : undefined);
    return result;
  } catch (error) {
    end(span, error ?? new Error(String(error)));
    throw error;
  } finally {
    signal?.removeEventListener("abort", onAbort);
  }
}

function end(span: Span, error: unknown): void {
  if (!span.isRecording()) return;
  const isWaiting = isMillraceError(error, "snooze") || isMillraceError(error, "shutdown");
  if (error !== undefined && !isWaiting) {
    const message = messageOf(error);
    span.setStatus({ code: SpanStatusCode.ERROR, message });
    span.setAttribute("error.type", errorType(error));
    try {
      span.recordException(error instanceof Error ? error : message);
    } catch {
      // Any look at a thrown value can throw in turn, which must not take that value's place.
      span.recordException(message);
    }
  }
  span.end();
}
