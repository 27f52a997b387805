import type { Context, MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { isMillraceError, MillraceError } from "../../core/errors.ts";
import { JsonText } from "./json-text.ts";
import { invalidRequest } from "./problems.ts";
import { discardBody } from "./unread-body.ts";

/** Hono's own would gather a body of unknown length before anything could refuse it, so that is counted as it is read. */
export function limitBody(maxSize: number): MiddlewareHandler {
  const onError = (): never => {
    const message = `The body is over the limit of ${maxSize} bytes. Send less at once, or a reference to the data.`;
    throw new MillraceError("value_too_large", message);
  };
  return (c, next) => {
    const { raw } = c.req;
    const { method, headers, signal } = raw;
    if (headers.has("Content-Length") && !headers.has("Transfer-Encoding")) {
      return bodyLimit({ maxSize, onError })(c, next);
    }
    if (!raw.body || raw.bodyUsed) return next();
    let size = 0;
    const counter = new TransformStream<Uint8Array, Uint8Array>({
      transform(bytes, controller) {
        size += bytes.length;
        if (size > maxSize) onError();
        controller.enqueue(bytes);
      },
    });
    const body = raw.body.pipeThrough(counter);
    const init = { method, headers, signal, body, duplex: "half", cf: raw.cf };
    c.req.raw = new Request(raw.url, init as RequestInit);
    return next();
  };
}

/** The body as JSON, whatever its Content-Type, since `curl -d` calls it a form. */
export async function readJson({ req }: Context): Promise<unknown> {
  const encoding = req.header("Content-Encoding") ?? "identity";
  if (encoding.toLowerCase() !== "identity") {
    throw invalidRequest("Send the body uncompressed, with no Content-Encoding.");
  }
  const json = new JsonText("The body");
  // Middleware has read it, and Hono has kept it.
  if (req.raw.bodyUsed) return json.add(await req.text()).parse();
  const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });
  const decode = (bytes?: Uint8Array): string => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw invalidRequest("The body is not UTF-8. Save it as UTF-8 and send it again.");
    }
  };
  const { body } = req.raw;
  for (const reader = body?.getReader(); body && reader; ) {
    const { done, value } = await reader.read().catch((error: unknown) => {
      throw isMillraceError(error) ? error : invalidRequest("The body was cut short.");
    });
    if (done) break;
    try {
      json.add(decode(value));
    } catch (refusal) {
      reader.releaseLock();
      await discardBody(body);
      throw refusal;
    }
  }
  return json.add(decode()).parse();
}
