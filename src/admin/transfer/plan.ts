// Orders the records of an import into store calls.
import { shardOfId } from "../../core/job/id.ts";
import { decodeParent } from "../../core/job/parent.ts";
import { groupBy, sliceByWeight } from "../../core/support/slices.ts";
import { MAX_REQUEST_SIZE } from "../../store/request-size.ts";
import type { RestoreRequest } from "../../store/transfer.ts";
import { cancelledIn } from "./bodies.ts";
import { restoredJob, restoredSchedule } from "./convert.ts";
import type { ExportRecord } from "./records.ts";

/** Holds a call to 2,500 records. */
export const LEAST_WEIGHT = 400;

/** One record's share of a call. */
interface Piece extends Partial<RestoreRequest> {
  queue: string;
  /** Lower ones are stored first. */
  wave: number;
}

/**
 * The store calls for some records' entries, jobs, messages and schedules, in an order that is safe to
 * stop at any point while consumers run. `storedName` gives the store's name for a shard.
 */
export function planCalls(
  records: readonly ExportRecord[],
  storedName: (shard: string) => string,
): RestoreRequest[] {
  const jobs = new Map<string, Piece>();
  const pieces = records.flatMap((record): Piece | [] => {
    switch (record.type) {
      case "entry": {
        const { type: _, ...entry } = record;
        return { queue: storedName(shardOfId(entry.job)), wave: 0, entries: [entry] };
      }
      case "job": {
        const queue = storedName(shardOfId(record.id));
        // A child's report would be lost if it finished before its parent was there.
        const parent = record.parent ? jobs.get(decodeParent(record.parent).id) : undefined;
        const wave = parent ? parent.wave + Number(parent.queue !== queue) : 0;
        const piece = { queue, wave, jobs: [restoredJob(record)] };
        jobs.set(record.id, piece);
        return piece;
      }
      case "message": {
        const { shard, id, body } = record;
        // A notice is read together with its job's journal, so it must be in that job's shard.
        const cancelled = cancelledIn(record);
        const queue = storedName(cancelled ? shardOfId(cancelled) : shard);
        return { queue, wave: records.length, messages: [{ id, body }] };
      }
      case "schedule":
        return { queue: record.queue, wave: records.length, schedules: [restoredSchedule(record)] };
      default:
        return [];
    }
  });
  const groups = groupBy(
    pieces.sort((a, b) => a.wave - b.wave),
    ({ wave, queue }) => `${wave} ${queue}`,
  );
  return [...groups.values()].flatMap((group) =>
    sliceByWeight(group, weigh, MAX_REQUEST_SIZE.restore).map(toCall),
  );
}

function weigh({ entries = [], jobs = [], messages = [], schedules = [] }: Piece): number {
  const values = [...entries, ...jobs, ...messages, ...schedules].flatMap(Object.values).flat();
  return values.reduce(
    (sum, each) => sum + (typeof each === "string" ? each.length : 0),
    LEAST_WEIGHT,
  );
}

function toCall(pieces: readonly Piece[]): RestoreRequest {
  return {
    queue: (pieces[0] as Piece).queue,
    entries: pieces.flatMap(({ entries = [] }) => entries),
    jobs: pieces.flatMap(({ jobs = [] }) => jobs),
    messages: pieces.flatMap(({ messages = [] }) => messages),
    schedules: pieces.flatMap(({ schedules = [] }) => schedules),
  };
}
