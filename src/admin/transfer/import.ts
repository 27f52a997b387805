import { queueOfShard } from "../../core/job/shards.ts";
import { invalidOption } from "../../core/support/check.ts";
import { sortMessages } from "../../producer/outbox/messages.ts";
import type { ShardRouter } from "../../producer/shard-router.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import { requireFeature } from "../../store/store.ts";
import type { RestoreRequest } from "../../store/transfer.ts";
import { checkRecord } from "./check.ts";
import { planCalls } from "./plan.ts";
import type { ExportRecord, RecordOf } from "./records.ts";
import { addToReport, emptyReport, type ImportReport } from "./report.ts";
import { restoreSqsQueues } from "./sqs-queues.ts";
import { restoreStreams } from "./streams.ts";
import { restoreSubscriptions } from "./subscriptions.ts";

interface ImportDeps extends WriteDeps {
  router: ShardRouter;
}

/**
 * Stores the next records of an export. If any is not valid, it stores none. Safe to repeat, also after
 * a fault that stopped it midway.
 */
export async function importRecords(
  deps: ImportDeps,
  given: readonly unknown[],
): Promise<ImportReport> {
  if (!Array.isArray(given)) throw invalidOption("records", "an array", given);
  const records = given.map((record, index) => checkRecord(record, `records[${index}]`));
  if (records.some(hasTags)) requireFeature(deps.client.store, "keepsTags", "tags");
  if (records.some(({ type }) => type === "sqsQueue"))
    requireFeature(deps.client.store, "queueValues", "SQS");
  const calls = planCalls(records, (shard) => deps.client.storedName(shard));
  const settings = records.flatMap((record) => (record.type === "queue" ? settingsOf(record) : []));
  const report = emptyReport();
  const touched = new Set<string>();
  const restore = async (request: RestoreRequest): Promise<void> => {
    touched.add(request.queue);
    addToReport(report, request, await deps.client.call((store) => store.restore(request)));
  };
  try {
    for (const request of settings) await restore(request);
    if (deps.client.store.usesShards) await spreadPauses(deps, settings, calls);
    await restoreSqsQueues(deps.client, records);
    await restoreSubscriptions(deps.client, records);
    await restoreStreams(deps.client, records);
    for (const request of calls) await restore(request);
  } finally {
    await deps.waker.wakeAll(touched);
  }
  return report;
}

function hasTags(record: ExportRecord): boolean {
  if (record.type === "message") return sortMessages([record]).jobs.some(({ tags }) => tags);
  return "tags" in record && record.tags !== undefined;
}

function settingsOf({ name, paused, overrides }: RecordOf<"queue">): RestoreRequest | [] {
  if (!paused && Object.keys(overrides).length === 0) return [];
  const settings = { isPaused: paused, overrides };
  return { queue: name, settings, entries: [], jobs: [], messages: [], schedules: [] };
}

/** Each shard has a pause of its own. Those that may get jobs take the first shard's. */
async function spreadPauses(
  deps: ImportDeps,
  settings: readonly RestoreRequest[],
  calls: readonly RestoreRequest[],
): Promise<void> {
  const shards = new Set(calls.map(({ queue }) => queue));
  for (const { queue } of settings) {
    for (const shard of [
      ...deps.router.shardsOf(queue),
      ...(await deps.client.storedShards(queue)),
    ]) {
      shards.add(shard);
    }
  }
  const paused = new Map<string, boolean | undefined>();
  for (const shard of shards) {
    const queue = queueOfShard(shard);
    if (shard === queue) continue;
    if (!paused.has(queue)) {
      paused.set(queue, (await deps.client.call((store) => store.stats({ queue })))[0]?.isPaused);
    }
    if (paused.get(queue)) {
      await deps.client.call((store) => store.configure({ queue: shard, isPaused: true }));
    }
  }
}
