// A job that passed its producer's schema and fails this consumer's is put off for a while, since
// in a deploy a newer consumer will accept it.

import { MillraceError } from "../../core/errors.ts";
import { shardOfId } from "../../core/job/id.ts";
import { wallLead, wallTime } from "../../core/support/clock.ts";
import { formatDuration, HOUR, MINUTE, SECOND } from "../../core/support/duration.ts";
import { decodeErrors } from "../../core/values/error-record.ts";
import type { StoreClient } from "../../store/client.ts";
import type { HeldJob } from "./leases.ts";
import type { DrainState } from "./state.ts";

const LONGEST_PUT_OFF = HOUR;
// Stored errors are recognised by this, whichever release wrote them.
const PUT_OFF = "Put off for a consumer whose schema accepts it";

export interface Deferral {
  error: MillraceError;
  delay: number;
}

/** `undefined` once the job has been put off for long enough. */
export async function deferralFor(
  client: StoreClient,
  state: DrainState,
  job: HeldJob,
  refusal: MillraceError,
): Promise<Deferral | undefined> {
  state.countCalls(1);
  // A fault of the store's must not cost the job its life or an attempt.
  const since = await firstPutOffAt(client, job).catch(() => undefined);
  const elapsed = since === undefined ? 0 : wallTime(client.clock) - since;
  if (elapsed >= LONGEST_PUT_OFF) return undefined;
  const message =
    `${PUT_OFF}, as its producer's did. If none takes it within ` +
    `${formatDuration(LONGEST_PUT_OFF)}, it dies. ${refusal.message}`;
  return {
    error: new MillraceError("invalid_input", message, { cause: refusal.cause }),
    delay: Math.min(Math.max(Math.round(elapsed / 2), 5 * SECOND), 5 * MINUTE),
  };
}

/** The job's age would not do: it may have spent that delayed, paused or in a backlog. */
async function firstPutOffAt(client: StoreClient, job: HeldJob): Promise<number | undefined> {
  const { id, enqueuedAt } = job.claimed;
  const stored = await client.call((store) => store.get({ queue: shardOfId(id), id }));
  const skew = job.skew - wallLead(client.clock);
  // A replacement keeps the errors of the input that it replaced.
  const errors = decodeErrors(stored?.errors ?? null).filter(
    ({ at, code }) => code !== "unknown_job" && Number(at) + skew >= enqueuedAt - SECOND,
  );
  const first = errors.findLastIndex(({ message }) => !message.startsWith(PUT_OFF)) + 1;
  return errors[first]?.at.getTime();
}
