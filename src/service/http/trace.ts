// https://www.w3.org/TR/trace-context
const TRACE_PARENT = /^[\da-f]{2}-[\da-f]{32}-[\da-f]{16}-[\da-f]{2}$/;
const TRACE_STATE = /^[ -~]{1,512}$/;

/** A request's trace context, as labels for its jobs. A malformed one is dropped, as the standard asks. */
export function traceIn(headers: Headers): Record<string, string> {
  const traceparent = headers.get("traceparent") ?? "";
  const tracestate = headers.get("tracestate") ?? "";
  if (!TRACE_PARENT.test(traceparent)) return {};
  return { traceparent, ...(TRACE_STATE.test(tracestate) && { tracestate }) };
}
