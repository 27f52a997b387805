import type { MiddlewareHandler } from "hono";
import type { UpgradeWebSocket } from "hono/ws";
import {
  checkInteger,
  checkOptionalFunction,
  checkOptions,
  invalidOption,
} from "../../core/support/check.ts";
import { DAY, type Duration, parseDuration, SECOND } from "../../core/support/duration.ts";
import { type Runtime, runtimeOf } from "../../mill.ts";
import type { Millrace } from "../../mill-types.ts";
import type { Caller } from "./auth/caller.ts";
import { type AuthOptions, type Credentials, resolveAuth } from "./auth/options.ts";
import { type RateLimitOptions, type RateRule, resolveRateLimit } from "./rate-limit.ts";

/** What the REST and the Connect service share. */
export interface ServiceOptions {
  mill: Pick<Millrace, "drain">;
  /** Without `auth`, only the health routes answer. */
  auth?: AuthOptions;
  /** Default: none. */
  rateLimit?: RateLimitOptions;
}

/** What middleware can read with `c.get()`. */
export interface ApiVariables {
  requestId: string;
  /** Absent on the routes that need no credentials. */
  millraceCaller?: Caller;
}

export interface ApiOptions extends ServiceOptions {
  /** The origins whose pages may call it, such as `"https://app.example.com"`. Default: none. */
  cors?: readonly string[];
  /** In bytes. Default 4 MiB. */
  bodyLimit?: number;
  /** Default `"30s"`. A long poll gets a minute more. */
  timeout?: Duration;
  /** Hono middleware, which runs last, once the caller is known. */
  // biome-ignore lint/suspicious/noExplicitAny: each may declare an environment of its own
  middleware?: readonly MiddlewareHandler<any>[];
  /** Hono's helper for the runtime. A mill from `defineWorker` needs none. */
  // biome-ignore lint/suspicious/noExplicitAny: each runtime has its own socket and options
  upgradeWebSocket?: UpgradeWebSocket<any, any, any>;
}

export interface ServiceSettings extends Pick<ApiOptions, "upgradeWebSocket"> {
  mill: Millrace;
  runtime: Runtime;
  credentials: Credentials;
  rateLimit: RateRule | undefined;
  cors: string[];
  bodyLimit: number;
  timeout: number;
  middleware: readonly MiddlewareHandler[];
}

export const SERVICE_OPTIONS = ["mill", "auth", "rateLimit"];
export const API_OPTIONS = [
  ...SERVICE_OPTIONS,
  "cors",
  "bodyLimit",
  "timeout",
  "middleware",
  "upgradeWebSocket",
];
export const DEFAULT_BODY_LIMIT = 4 * 1024 * 1024;

export function resolveOptions(
  options: ApiOptions,
  known: readonly string[],
  where: string,
): ServiceSettings {
  checkOptions(options, known, where);
  const { cors = [], middleware = [], upgradeWebSocket } = options;
  if (!Array.isArray(cors)) throw invalidOption("cors", "an array of origins", cors);
  if (!Array.isArray(middleware) || !middleware.every((each) => typeof each === "function")) {
    throw invalidOption("middleware", "an array of Hono middleware", middleware);
  }
  checkOptionalFunction(upgradeWebSocket, "upgradeWebSocket");
  return {
    runtime: runtimeOf(options.mill),
    mill: options.mill as Millrace,
    credentials: resolveAuth(options.auth),
    rateLimit: resolveRateLimit(options.rateLimit),
    cors: cors.map(checkOrigin),
    bodyLimit: checkInteger(options.bodyLimit ?? DEFAULT_BODY_LIMIT, "bodyLimit", 1),
    timeout: Math.min(parseDuration(options.timeout ?? 30 * SECOND, "timeout", 1), DAY),
    middleware,
    upgradeWebSocket,
  };
}

function checkOrigin(origin: unknown): string {
  if (origin === "*") return origin;
  const url = typeof origin === "string" && URL.canParse(origin) ? new URL(origin) : undefined;
  if (url && url.href === `${url.origin}/` && !url.host.includes("*")) return url.origin;
  throw invalidOption(
    "Each origin in cors",
    '"*", or a scheme and a host, such as "https://app.example.com"',
    origin,
  );
}
