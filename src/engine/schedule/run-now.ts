// Runs a schedule by hand.
import type { MillraceError } from "../../core/errors.ts";
import type { Enqueued } from "../../core/job/enqueue-options.ts";
import { newToken } from "../../core/job/id.ts";
import type { ReportError } from "../../core/support/log.ts";
import type { EnqueueBatcher } from "../../producer/enqueue-batcher.ts";
import { storeJobs } from "../../producer/store-jobs.ts";
import type { StoreClient } from "../../store/client.ts";
import type { StoredSchedule } from "../../store/schedules.ts";
import { jobFor } from "./definition.ts";
import { applyChanges } from "./editing.ts";
import { stateOf } from "./state.ts";
import { findSchedule } from "./storage.ts";

export interface RunNowDeps {
  client: StoreClient;
  batcher: EnqueueBatcher;
  reportError: ReportError;
}

const MAX_TRIES = 5;

export function runNow(deps: RunNowDeps, stored: StoredSchedule, now: number): Promise<Enqueued> {
  return deps.client.keepOpen(async () => {
    const job = jobFor(stateOf(stored).definition, now);
    const enqueued = (await storeJobs(deps.batcher, [job]))[0] as Enqueued;
    // The job is stored, so a throw here would have the caller run it twice.
    if (enqueued.created)
      await noteRun(deps.client, stored, now).catch((error: MillraceError) =>
        deps.reportError(error, stored.queue),
      );
    return enqueued;
  });
}

// Not `editSchedule`, which would also arm a schedule that has been set aside.
async function noteRun(client: StoreClient, first: StoredSchedule, at: number): Promise<void> {
  let stored: StoredSchedule | undefined = first;
  for (let tries = 0; stored && tries < MAX_TRIES; tries++) {
    const { name, queue, revision, dueAt, isDeclared } = stored;
    const old = stateOf(stored);
    if ((old.lastManualRun ?? -Infinity) >= at) return;
    const state = JSON.stringify({ ...old, lastManualRun: at });
    const to = { revision: newToken(), dueAt, isDeclared, state };
    const change = { name, queue, from: revision, to, jobs: [] };
    if ((await applyChanges(client, [change], Infinity)).size > 0) return;
    stored = (await findSchedule(client, first.name)).schedules[0];
  }
}
