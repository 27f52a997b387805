// Finds a job by its id, and turns what is stored into what users see.

import { MillraceError } from "../core/errors.ts";
import type { JobId } from "../core/job/id.ts";
import { decodeParent } from "../core/job/parent.ts";
import { queueOfShard } from "../core/job/shards.ts";
import { decodeMeta, type Job, toDate } from "../core/job/view.ts";
import { show } from "../core/support/check.ts";
import { decodeErrors } from "../core/values/error-record.ts";
import { decodeValue } from "../core/values/json.ts";
import { refOf } from "../producer/job-ref.ts";
import type { StoredJob } from "../store/admin.ts";
import type { StoreClient } from "../store/client.ts";
import { findInEither } from "./fallback/lookup.ts";

export function jobNotFound(id: string): MillraceError {
  const message = `There is no job ${show(id)}. A finished job is deleted once its keepFor has passed.`;
  return new MillraceError("job_not_found", message);
}

export async function getJob<Result>(
  client: StoreClient,
  id: JobId<Result>,
): Promise<Job<Result> | null> {
  const ref = refOf(id);
  const stored = ref && (await findInEither(client, ref));
  return stored ? toJob(stored) : null;
}

export function toJob<Result>(stored: StoredJob): Job<Result> {
  const errors = decodeErrors(stored.errors);
  return {
    id: stored.id,
    name: stored.name,
    queue: queueOfShard(stored.queue),
    state: stored.state,
    priority: stored.priority,
    attempt: stored.attempts + (stored.state === "running" ? 1 : 0),
    lostLeases: stored.lostLeases,
    input: decodeValue(stored.input),
    result: decodeValue(stored.result) as Result | undefined,
    progress: decodeValue(stored.progress),
    error: stored.state === "succeeded" ? null : (errors.at(-1) ?? null),
    errors,
    key: stored.key,
    idempotencyKey: stored.idempotencyKey,
    uniqueKey: stored.uniqueKey,
    parentId: stored.parent && decodeParent(stored.parent).id,
    meta: decodeMeta(stored.meta),
    tags: [...(stored.tags ?? [])],
    enqueuedAt: new Date(stored.enqueuedAt),
    runAt: new Date(stored.runAt),
    expiresAt: toDate(stored.expiresAt),
    startedAt: toDate(stored.startedAt),
    finishedAt: toDate(stored.finishedAt),
  };
}
