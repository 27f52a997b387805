// Sends requests to the REST API, with authentication, time limits and retries.
import { type ErrorCode, MillraceError, messageOf } from "../../core/errors.ts";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  invalidOption,
  isRecord,
} from "../../core/support/check.ts";
import { type Clock, sleep, systemClock, within } from "../../core/support/clock.ts";
import {
  type Duration,
  formatDuration,
  parseDuration,
  SECOND,
} from "../../core/support/duration.ts";
import { MAY_HAVE_WRITTEN } from "../../core/support/lost-reply.ts";
import { retryAfterOf } from "../../core/support/retry-after.ts";

export interface ClientOptions {
  /** Where the API is mounted. An unset variable, here or in `token`, is refused at once. */
  url: string | undefined;
  /** A function is called for each try, so that it can renew a JWT. */
  token: string | undefined | (() => string | Promise<string>);
  /** Default: the global one. For a service binding, `(...args) => env.QUEUE.fetch(...args)`. */
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
  /** Tries after the first. Default 4. */
  retries?: number;
  /** For each try. Default `"15s"`. */
  timeout?: Duration;
  /** Default: the system's. */
  clock?: Clock;
}

export interface TransportRequest {
  method: string;
  path: string;
  body?: unknown;
  key?: string;
  /** The request is not idempotent, so it is not retried if it may have been processed. */
  isUnsafe?: boolean;
  /** How long the service may hold a long poll, in milliseconds. Added to the timeout. */
  wait?: number;
}

interface FailedTry {
  error: MillraceError;
  /**
   * "refused": not processed. "unknown": may have been processed. "final": a retry would not help.
   */
  kind: "refused" | "unknown" | "final";
  retryAfter?: number;
}

// If Retry-After is longer than this, throw instead of waiting.
const LONGEST_PAUSE = 30 * SECOND;
const FINAL_CODES = [
  "not_configured",
  "missing_binding",
  "schema_too_new",
  "schema_outdated",
  "store_failed",
];

export class Transport {
  readonly retries: number;
  readonly clock: Clock;
  readonly #options: ClientOptions;
  readonly #base: string;
  readonly #timeout: number;

  constructor(options: ClientOptions) {
    checkOptions(
      options,
      ["url", "token", "fetch", "retries", "timeout", "clock"],
      "createClient()",
    );
    const { url, token } = options;
    if (typeof url !== "string" || !/^https?:\/\/[^?#@]+$/.test(url)) {
      throw invalidOption("url", "the service's http or https URL", url);
    }
    if (typeof token !== "function") bearer(token);
    checkOptionalFunction(options.fetch, "fetch");
    this.#options = options;
    this.#base = url.replace(/\/+$/, "");
    this.#timeout = parseDuration(options.timeout ?? 15 * SECOND, "timeout", 1);
    this.retries = checkInteger(options.retries ?? 4, "retries", 0, 100);
    this.clock = options.clock ?? systemClock;
  }

  async send<Reply>(request: TransportRequest): Promise<Reply> {
    for (let retries = 0; ; retries++) {
      const outcome = await this.#try(request);
      if ("reply" in outcome) return outcome.reply as Reply;
      const { error, kind, retryAfter = 0 } = outcome;
      const mayRepeat = kind === "refused" || (kind === "unknown" && !request.isUnsafe);
      if (!mayRepeat || retries >= this.retries || retryAfter > LONGEST_PAUSE) throw error;
      await sleep(
        this.clock,
        retryAfter + Math.min(200 * 2 ** retries, 5 * SECOND) * (1 - Math.random() / 2),
      );
    }
  }

  async #try({
    method,
    path,
    body,
    key,
    wait = 0,
  }: TransportRequest): Promise<{ reply: unknown } | FailedTry> {
    const { token, fetch: send = fetch } = this.#options;
    const headers = {
      Authorization: bearer(typeof token === "function" ? await token() : token),
      ...(body !== undefined && { "Content-Type": "application/json" }),
      ...(key && { "Idempotency-Key": key }),
    };
    const stopping = new AbortController();
    // A redirect would turn a POST into a GET.
    const init = {
      method,
      headers,
      body: JSON.stringify(body),
      redirect: "manual",
      signal: stopping.signal,
    } as const;
    const exchange = async (): Promise<[Response, string]> => {
      const response = await send(this.#base + path, init);
      return [response, await response.text()];
    };
    try {
      const limit = this.#timeout + wait;
      return classifyResponse(
        ...(await within(this.clock, limit, exchange(), () => {
          stopping.abort();
          throw new Error(`no answer within ${formatDuration(limit)}`);
        })),
      );
    } catch (cause) {
      return {
        kind: "unknown",
        error: unavailable(messageOf((cause as Error)?.cause ?? cause), cause),
      };
    }
  }
}

function bearer(token: unknown): string {
  if (typeof token === "string" && /^\s*[!-~][ -~]*\s*$/.test(token))
    return `Bearer ${token.trim()}`;
  throw new MillraceError(
    "invalid_option",
    "token must be printable text, or a function that gives some. Is its variable set?",
  );
}

function classifyResponse(
  { ok, status, headers }: Response,
  text: string,
): { reply: unknown } | FailedTry {
  const json = headers.get("Content-Type")?.includes("json") ? JSON.parse(text) : undefined;
  if (status === 204 || (ok && json !== undefined)) return { reply: json };
  const { code, detail, id, requestId }: Record<string, unknown> = isRecord(json) ? json : {};
  const error =
    typeof code === "string" && typeof detail === "string"
      ? new MillraceError(code as ErrorCode, detail)
      : unavailable(`it answered ${status}, and not as Millrace does. Check the url`);
  const retryAfter = retryAfterOf(headers);
  Object.assign(
    error,
    { status, requestId },
    code === "duplicate_job" && { id, enqueued: [{ id, created: false }] },
  );
  const isTransient = (status >= 500 || status === 408) && !FINAL_CODES.includes(error.code);
  return {
    error,
    retryAfter,
    kind: status === 429 ? "refused" : isTransient ? "unknown" : "final",
  };
}

function unavailable(why: string, cause?: unknown): MillraceError {
  const message = `The service is unavailable: ${why}.${MAY_HAVE_WRITTEN}`;
  return new MillraceError("service_unavailable", message, { cause });
}
