// Reads stored schedules. Each is kept with its job's queue, so that a slot and its job
// are written together, and the queue's own consumer sleeps until the slot.

import { newToken } from "../../core/job/id.ts";
import { queueOfShard } from "../../core/job/shards.ts";
import { wallTime } from "../../core/support/clock.ts";
import { sliceByWeight } from "../../core/support/slices.ts";
import type { StoreClient } from "../../store/client.ts";
import type {
  ScheduleChange,
  SchedulesReply,
  SchedulesRequest,
  StoredSchedule,
} from "../../store/schedules.ts";
import { isWithdrawn, type ScheduleState, stateOf } from "./state.ts";

const PAGE = 200;
// In characters.
const NAMES_PER_CALL = 300_000;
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
  const { schedules, now } = joined(client, replies);
  return { schedules: schedules.sort(byName).slice(0, request.limit), now };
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

/** The queues to ask. On a store without shards, `undefined` stands for all of them. */
export type Places = readonly (string | undefined)[];

export async function readDeclared(client: StoreClient, places: Places): Promise<SchedulesReply> {
  const replies = places.map((queue) => readPages(client, { queue, only: "declared" }));
  return joined(client, await Promise.all(replies));
}

export async function readNamed(
  client: StoreClient,
  places: Places,
  all: readonly string[],
): Promise<SchedulesReply> {
  const read = async (queue: string | undefined): Promise<SchedulesReply[]> => {
    // Most queues have few schedules, which cost less to read than the names do to look up.
    if (queue !== undefined) {
      const page = await readSchedules(client, { queue, limit: PAGE });
      if (page.schedules.length < PAGE) return [page];
    }
    const slices = sliceByWeight(all, ({ length }) => length + 3, NAMES_PER_CALL);
    return Promise.all(
      slices.map(async (names) => among(names, await readPages(client, { queue, names }))),
    );
  };
  const replies = all.length > 0 ? await Promise.all(places.map(read)) : [];
  return among(all, joined(client, replies.flat()));
}

function among(names: readonly string[], { schedules, now }: SchedulesReply): SchedulesReply {
  const wanted = new Set(names);
  return { schedules: schedules.filter(({ name }) => wanted.has(name)), now };
}

function joined({ clock }: StoreClient, replies: readonly SchedulesReply[]): SchedulesReply {
  return {
    schedules: replies.flatMap(({ schedules }) => schedules),
    now: replies[0]?.now ?? wallTime(clock),
  };
}

async function readPages(
  client: StoreClient,
  filter: Omit<SchedulesRequest, "limit">,
): Promise<SchedulesReply> {
  const all: StoredSchedule[] = [];
  for (;;) {
    const { schedules, now } = await readSchedules(client, {
      ...filter,
      after: all.at(-1)?.name,
      limit: PAGE,
    });
    if (schedules.length < PAGE) return { schedules: [...all, ...schedules], now };
    // The page may end between two copies of its last schedule, so the next starts with that one.
    all.push(...schedules.filter(({ name }) => name !== schedules.at(-1)?.name));
  }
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
