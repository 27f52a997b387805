// Checks a queue's concurrency and rate limits, and merges them with run-time overrides.
import { MillraceError } from "../core/errors.ts";
import type { LimitOptions, RateOptions } from "../core/job/queue-options.ts";
import { checkInteger, checkOptions } from "../core/support/check.ts";
import { parseDuration } from "../core/support/duration.ts";
import type { LimitOverrides, Limits, Rate } from "../store/limits.ts";

export const LIMIT_OPTIONS = ["limit", "perKey", "rate", "ratePerKey"] as const;

/** `where` comes before an option's name in a message. */
export function parseLimits(options: LimitOptions, where: string): LimitOverrides {
  const given = LIMIT_OPTIONS.filter((name) => options[name] !== undefined).map((name) => {
    const [value, what] = [options[name], where + name];
    if (value === null) return [name, null];
    const isRate = name === "rate" || name === "ratePerKey";
    return [name, isRate ? parseRate(value as RateOptions, what) : checkInteger(value, what, 1)];
  });
  return Object.fromEntries(given);
}

function parseRate(rate: RateOptions, what: string): Rate {
  checkOptions(rate, ["limit", "per"], what);
  return {
    limit: checkInteger(rate.limit, `${what}.limit`, 1),
    per: parseDuration(rate.per, `${what}.per`, 1),
  };
}

export function limitsInForce(declared: Limits, overrides: LimitOverrides): Limits {
  const all = Object.entries({ ...declared, ...overrides });
  return Object.fromEntries(all.filter(([, limit]) => limit !== null));
}

/** Jobs with a key all go to the first shard, so only the limits for each key stay exact. */
export function refuseAcrossShards(limits: LimitOverrides, where: string): void {
  const name = limits.limit ? "limit" : limits.rate && "rate";
  if (!name) return;
  throw new MillraceError(
    "invalid_option",
    `${where}${name} cannot be exact on a queue with more than one shard. Use one shard, or ` +
      "perKey and ratePerKey, or concurrency, which applies to each consumer.",
  );
}
