// A receipt handle: a job's id and its lease, with a sum that tells a damaged handle from a stale one.
import { shardOfId } from "../../../core/job/id.ts";
import { queueOfShard } from "../../../core/job/shards.ts";
import { show } from "../../../core/support/check.ts";
import { fastHash } from "../../../core/support/digest.ts";
import type { HeldRef } from "../../../store/visibility.ts";
import { SqsError } from "../errors.ts";
import type { Params } from "./params.ts";

// The sum is no secret. What keeps a made-up handle from acting is its lease, which is random.
const HANDLE = /^(v-\w{1,40})\+([\w.:~-]{1,100})\+\w{1,13}$/;

export function writeHandle({ id, lease }: HeldRef): string {
  return `${lease}+${id}+${fastHash(lease + id)}`;
}

export function readHandle(entry: Params, queue: string): HeldRef {
  const handle = entry.requiredText("ReceiptHandle");
  const [, lease = "", id = ""] = HANDLE.exec(handle) ?? [];
  const refusal = (why: string): SqsError =>
    new SqsError("ReceiptHandleIsInvalid", `The receipt handle ${show(handle)} ${why}.`);
  if (writeHandle({ id, lease }) !== handle) throw refusal("was not given by this service");
  if (queueOfShard(shardOfId(id)) !== queue) throw refusal("is for another queue");
  return { id, lease };
}
