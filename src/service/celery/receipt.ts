// Names one delivery of a job. It travels in a task's headers, and comes back with reports and retries.
import { isJobId } from "../../core/job/id.ts";
import { invalidOption } from "../../core/support/check.ts";
import type { HeldRef } from "../../store/visibility.ts";
import { requireJob } from "../http/auth/caller.ts";
import type { ServiceCall } from "../http/route.ts";

export interface Receipt extends HeldRef {
  attempt: number;
  /** Milliseconds. The backend reads it, to know how often to renew. */
  leaseFor: number;
}

export function writeReceipt({ id, lease, attempt, leaseFor }: Receipt): string {
  return `${id} ${lease} ${attempt} ${leaseFor}`;
}

export function readReceipt({ caller }: ServiceCall, text: string): Receipt {
  const [, id = "", lease = "", attempt, leaseFor] =
    /^(\S{1,100}) ([\w-]{1,100}) (\d{1,9}) (\d{1,8})$/.exec(text) ?? [];
  if (!isJobId(id)) throw invalidOption("A receipt", "a task's header millrace_receipt", text);
  requireJob(caller, id);
  return { id, lease, attempt: Number(attempt), leaseFor: Number(leaseFor) };
}
