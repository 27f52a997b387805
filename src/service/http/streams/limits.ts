// How long a connection that streams may last.
import { MillraceError } from "../../../core/errors.ts";
import { wallLead } from "../../../core/support/clock.ts";
import { MINUTE } from "../../../core/support/duration.ts";
import type { ServiceCall } from "../route.ts";

// Capped because a stream is authorised only at its start, and on Workers its reads count against
// the subrequest limit.
export const LONGEST_STREAM = 15 * MINUTE;

export const TOKEN_EXPIRED = "The token has expired. Connect again with a new one.";

export interface Deadline {
  /** On the mill's clock. */
  until: number;
  /** What to tell the caller then, if its credentials are the reason. */
  expiry?: MillraceError;
}

export function deadlineOf({ caller, runtime: { clock } }: ServiceCall): Deadline {
  const longest = clock.now() + LONGEST_STREAM;
  const until = Number(caller.expiresAt ?? Infinity) - wallLead(clock);
  if (until > longest) return { until: longest };
  return { until, expiry: new MillraceError("unauthenticated", TOKEN_EXPIRED) };
}
