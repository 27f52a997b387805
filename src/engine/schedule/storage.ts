// Reads stored schedules. Each is kept with its job's queue, so that a slot and its job
// are written together, and the queue's own consumer sleeps until the slot.

import { newToken } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { wallTime } from "../../core/support/clock.ts";
import type { StoreClient } from "../../store/client.ts";
import type {
  ScheduleChange,
  SchedulesReply,
  SchedulesRequest,
  StoredSchedule,
} from "../../store/schedules.ts";
import { isWithdrawn, type ScheduleState, stateOf } from "./state.ts";

const PAGE = 200;
// A move between queues that was cut short leaves more than one.
export const MOST_COPIES = 10;

/** From every queue, by name. */
export async function readSchedules(
  client: StoreClient,
  request: SchedulesRequest,
): Promise<SchedulesReply> {
  const ask = (queue?: string): Promise<SchedulesReply> =>
    client.call((store) => store.schedules({ ...request, queue }));
  if (request.queue !== undefined || !client.store.usesShards) return ask(request.queue);
  const queues = new Set((await client.storedShards()).map(queueOfShard));
  const replies = await Promise.all(Array.from(queues, ask));
  const all = replies.flatMap(({ schedules }) => schedules).sort(byName);
  return { schedules: all.slice(0, request.limit), now: replies[0]?.now ?? wallTime(client.clock) };
}

// Compares by code point, as the stores do. `<` would compare by UTF-16 unit.
function byName(a: StoredSchedule, b: StoredSchedule): number {
  const [left, right] = [Array.from(a.name), Array.from(b.name)];
  const at = left.findIndex((letter, index) => letter !== right[index]);
  if (at < 0) return left.length - right.length;
  return (left[at]?.codePointAt(0) as number) - (right[at]?.codePointAt(0) ?? -1);
}

/** As `readSchedules`, without those that are withdrawn. */
export async function readCurrent(
  client: StoreClient,
  request: SchedulesRequest,
): Promise<SchedulesReply> {
  const current: StoredSchedule[] = [];
  for (let { after } = request; ; ) {
    const { schedules, now } = await readSchedules(client, { ...request, after });
    current.push(...schedules.filter((each) => !isWithdrawn(stateOf(each))));
    if (schedules.length < request.limit || current.length >= request.limit) {
      return { schedules: current.slice(0, request.limit), now };
    }
    after = schedules.at(-1)?.name;
  }
}

export function findSchedule(client: StoreClient, name: string): Promise<SchedulesReply> {
  return readCurrent(client, { name, limit: MOST_COPIES });
}

/** Every page, from each of `queues`. `undefined` stands for all of them, on a store without shards. */
export async function readAll(
  client: StoreClient,
  queues: readonly (string | undefined)[],
  filter: Pick<SchedulesRequest, "only" | "names">,
): Promise<SchedulesReply> {
  let now = wallTime(client.clock);
  const readQueue = async (queue: string | undefined): Promise<StoredSchedule[]> => {
    const all: StoredSchedule[] = [];
    for (;;) {
      const request = { ...filter, queue, after: all.at(-1)?.name, limit: PAGE };
      const { schedules, now: storeNow } = await client.call((store) => store.schedules(request));
      now = storeNow;
      if (schedules.length < PAGE) return [...all, ...schedules];
      // The page may end between two copies of its last schedule, so the next starts with that one.
      all.push(...schedules.filter(({ name }) => name !== schedules.at(-1)?.name));
    }
  };
  const schedules = (await Promise.all(queues.map(readQueue))).flat();
  return { schedules, now };
}

/** Changes when a schedule next gets attention, and adds `marks` to its state. */
export function withDueAt(
  stored: StoredSchedule,
  dueAt: number | null,
  marks?: Pick<ScheduleState, "withdrawnAt" | "blockedAt">,
): ScheduleChange {
  const { name, revision, isDeclared } = stored;
  // A mark that it already has keeps its time.
  const state = marks ? JSON.stringify({ ...marks, ...stateOf(stored) }) : stored.state;
  return { name, from: revision, to: { revision: newToken(), dueAt, isDeclared, state }, jobs: [] };
}
