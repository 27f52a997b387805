export type { BrowserToken, ChannelTokenOptions, JobTokenOptions } from "../token-types.ts";
export { createApi } from "./api.ts";
export type { Caller, Scope } from "./auth/caller.ts";
export type { AuthOptions, JwtOptions, TokenOptions } from "./auth/options.ts";
export type { ApiOptions, ApiVariables } from "./options.ts";
export type { RateLimiter, RateLimitOptions } from "./rate-limit.ts";
export { createChannelToken, createJobToken } from "./tokens.ts";
