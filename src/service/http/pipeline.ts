// The middleware shared by the REST API, the Connect app, the SQS endpoint and the dashboard.
import type { Context, ErrorHandler, MiddlewareHandler } from "hono";
import { getRuntimeKey } from "hono/adapter";
import { every } from "hono/combine";
import { compress } from "hono/compress";
import { cors } from "hono/cors";
import { HTTPException } from "hono/http-exception";
import { requestId } from "hono/request-id";
import { secureHeaders } from "hono/secure-headers";
import { timeout } from "hono/timeout";
import { isMillraceError, MillraceError } from "../../core/errors.ts";
import { show } from "../../core/support/check.ts";
import { formatDuration } from "../../core/support/duration.ts";
import { type Logger, resolveLogger } from "../../core/support/log.ts";
import { MAY_HAVE_WRITTEN } from "../../core/support/lost-reply.ts";
import { requireCredentials } from "./auth/identify.ts";
import { Authenticator } from "./authenticator.ts";
import { isUnder, pathUnder, requestedPath, segmentsOf } from "./base-path.ts";
import { limitBody } from "./body.ts";
import { type ApiOptions, resolveOptions, type ServiceSettings } from "./options.ts";
import { toPublicError } from "./problems.ts";
import { discardUnreadBody } from "./unread-body.ts";

export type GivenOptions<Env, Options = ApiOptions> = Options | ((env: Env) => Options);

/**
 * "anyone": always open. "public": open once credentials are configured. "callers": needs
 * credentials.
 */
export type AccessLevel = "anyone" | "public" | "callers";

const IS_ON_WORKERS = getRuntimeKey() === "workerd";

const identifyRequest = requestId({ limitLength: 128 });

// Add this middleware to each route, not to "*", so that a parent app's routes are unaffected.
export class Pipeline<Env, Options extends ApiOptions = ApiOptions, Own = unknown> {
  readonly #resolve: (env: Env) => ServiceSettings & Own;
  readonly #where: string;
  readonly #settings = new WeakMap<Context | Request, ServiceSettings & Own>();
  readonly #authenticator = new Authenticator();

  /** `resolveOwn` checks the options that only this app has. */
  constructor(
    options: GivenOptions<Env, Options>,
    known: readonly string[],
    where: string,
    resolveOwn?: (options: Options) => Own,
  ) {
    const resolve = (given: Options): ServiceSettings & Own =>
      Object.assign(resolveOptions(given, known, where), resolveOwn?.(given));
    this.#where = where;
    if (typeof options === "function") {
      this.#resolve = (env) => explainSetup(() => resolve(options(env)));
    } else {
      const settings = resolve(options);
      this.#resolve = () => settings;
    }
  }

  /** Hono's options for the app. They apply to its own `fetch`, and not under a parent's `route()`. */
  readonly routing = {
    getPath: (request: Request, { env }: { env?: Env } = {}): string => {
      try {
        this.#settings.set(request, this.#resolve(env as Env));
      } catch {
        // `settingsOf` throws it again, where it can be answered.
        this.#settings.delete(request);
      }
      return pathUnder(this.#settings.get(request)?.basePath ?? [], request, env);
    },
  };

  /** Refuses a request outside `basePath`, which a parent's `route()` can let through. */
  settingsOf(c: Context): ServiceSettings & Own {
    const known = this.#settings.get(c);
    if (known) return known;
    const settings = this.#resolveFor(c);
    if (!isUnder(settings.basePath, c.req.raw, c.env)) throw this.noSuchRoute(c);
    this.#settings.set(c, settings);
    return settings;
  }

  #resolveFor(c: Context): ServiceSettings & Own {
    return this.#settings.get(c.req.raw) ?? this.#resolve(c.env);
  }

  /** Says how to mend the setup, since a wrong one looks the same as a wrong path. */
  noSuchRoute(c: Context, reference?: string): MillraceError {
    const { basePath } = this.#resolveFor(c);
    const path = requestedPath(c.req.raw, c.env);
    const sentences = [`There is no route ${show(path)}.`];
    if (isUnder(basePath, c.req.raw, c.env)) {
      const base = ["", ...segmentsOf(path).slice(0, basePath.length)].join("/");
      if (reference) sentences.push(`See ${base}${reference}.`);
      if (!base) sentences.push(`To serve under a path, give ${this.#where} a basePath.`);
    } else {
      sentences.push(
        `It is outside the basePath of ${this.#where}, which needs each request's whole path.`,
      );
    }
    return new MillraceError("no_such_route", sentences.join(" "));
  }

  logOf(c: Context): Logger {
    return this.#settings.get(c)?.runtime.log ?? resolveLogger(undefined);
  }

  /** Builds an app's error handler. `send` renders the error. */
  onError(send: (c: Context, error: MillraceError) => Response | Promise<Response>): ErrorHandler {
    return (thrown, c) => {
      const isHttpException = "getResponse" in thrown;
      const error = isHttpException && isMillraceError(thrown.cause) ? thrown.cause : thrown;
      // Users' middleware may throw its own answer.
      if ("getResponse" in error) return (error as HTTPException).getResponse();
      return send(c, toPublicError(error, this.logOf(c), c.get("requestId")));
    };
  }

  /** Middleware that needs no options, and so cannot fail. */
  readonly basics: MiddlewareHandler[] = [
    (c, next) => (typeof c.get("requestId") === "string" ? next() : identifyRequest(c, next)),
    // HSTS is for the owner of a domain to choose, and not for one path of it.
    secureHeaders({ strictTransportSecurity: false, xFrameOptions: "DENY" }),
    async (c, next) => {
      c.header("Cache-Control", "no-store");
      await next();
      await discardUnreadBody(c);
    },
  ];

  readonly cors: MiddlewareHandler = (c, next) => {
    const origins = this.settingsOf(c).cors;
    if (origins.length === 0) return next();
    const exposeHeaders = [
      "X-Request-Id",
      "Retry-After",
      "Location",
      "Grpc-Status",
      "Grpc-Message",
    ];
    return cors({ origin: origins.includes("*") ? "*" : origins, exposeHeaders, maxAge: 600 })(
      c,
      next,
    );
  };

  /** The Workers runtime compresses by itself, and would do so a second time. */
  readonly compress: MiddlewareHandler[] = IS_ON_WORKERS ? [] : [compress()];

  admit(access: AccessLevel): MiddlewareHandler {
    return async (c, next) => {
      const settings = this.settingsOf(c);
      if (access === "callers") {
        const presented = {
          authorization: c.req.header("Authorization"),
          urlToken: c.req.query("token"),
        };
        c.set(
          "millraceCaller",
          await this.#authenticator.authenticate(settings, presented, addressOf(c)),
        );
      } else {
        if (access === "public") requireCredentials(settings.credentials);
        await this.#authenticator.countAnonymous(settings, addressOf(c));
      }
      await next();
    };
  }

  timeLimit(extra = 0): MiddlewareHandler {
    return (c, next) => {
      const limit = this.settingsOf(c).timeout + extra;
      const late = (): HTTPException => {
        const message = `There was no answer within ${formatDuration(limit)}.${MAY_HAVE_WRITTEN}`;
        return new HTTPException(504, { cause: new MillraceError("request_timeout", message) });
      };
      return timeout(limit, late)(c, next);
    };
  }

  readonly bodyLimit: MiddlewareHandler = (c, next) =>
    limitBody(this.settingsOf(c).bodyLimit)(c, next);

  readonly userMiddleware: MiddlewareHandler = (c, next) => {
    const { middleware } = this.settingsOf(c);
    return middleware.length === 0 ? next() : every(...middleware)(c, next);
  };
}

/** The client's address. Trusts a header only on Workers, where Cloudflare sets it. */
export function addressOf(c: Context): string | undefined {
  return IS_ON_WORKERS ? c.req.header("CF-Connecting-IP") : c.env?.incoming?.socket?.remoteAddress;
}

// Reports invalid service options as a 503, since a 400 would blame the caller.
function explainSetup<Settings>(resolve: () => Settings): Settings {
  try {
    return resolve();
  } catch (cause) {
    if (!isMillraceError(cause, "invalid_option")) throw cause;
    const message = "The service's settings are wrong. Its log says how.";
    throw new MillraceError("service_unavailable", message, { cause });
  }
}
