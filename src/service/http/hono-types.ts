// An app may have its own copy of Hono. Hono's classes have private members, so to the compiler no
// type from one copy fits another.
import type { Hono, MiddlewareHandler } from "hono";
import type { UpgradeWebSocket } from "hono/ws";

/**
 * Our Hono app, or `any` where the caller expects a Hono app, as `route()` does of its argument.
 * The last branch is never taken: the compiler infers `Routes` and `Env` by matching it to what is expected.
 * Matching the first to another copy's class would be too deep for it.
 */
export type HonoApp<Routes, Env extends object, Variables extends object> = unknown extends Routes
  ? NoInfer<Hono<{ Bindings: Env; Variables: Variables }>>
  : Routes extends unknown
    ? // biome-ignore lint/suspicious/noExplicitAny: nothing else fits every copy
      any
    : { routes: Routes; fetch: (request: never, env?: Env | NonNullable<unknown>) => unknown };

/** The second is for another copy's. With a signature, it would leave an inline function's `c` untyped. */
// biome-ignore lint/suspicious/noExplicitAny: each may declare an environment of its own
export type HonoMiddleware = MiddlewareHandler<any> | CallableFunction;

export type HonoUpgrade =
  // biome-ignore lint/suspicious/noExplicitAny: each runtime has its own socket and options
  UpgradeWebSocket<any, any, any> | ((createEvents: never, options: never) => unknown);
