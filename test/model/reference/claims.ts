import { expect } from "vitest";
import { inLine, isHeld, isLive, readiedIfDue } from "./jobs.ts";

// Which keys get a turn is the store's choice. So the model judges what a claim took, and then follows it.

const isRunning = ({ state }) => state === "running";
const isReady = ({ state }) => state === "ready";
const idsOf = (jobs) => jobs.map(({ id }) => id);
const limitsOf = ({ declared, overrides }) => ({ ...declared, ...overrides });

/** How many starts the rate allows now, and when it next allows one. */
function allowance({ starts, now }, rate, key) {
  if (!rate) return { room: Infinity, opensAt: now };
  const counted = starts.filter((each) => each.at > now - rate.per && (!key || each.key === key));
  const room = Math.max(0, rate.limit - counted.length);
  return { room, opensAt: room > 0 ? now : counted.at(-rate.limit).at + rate.per };
}

/** For each key, and for no key: its ready jobs, and those that `perKey` lets start, in order. */
function lanesOf(queue) {
  const { perKey, ratePerKey } = limitsOf(queue);
  const byKey = Map.groupBy(queue.all(isLive), ({ key }) => key);
  return [...byKey].map(([key, jobs]) => {
    const ready = jobs.filter(isReady).sort(inLine);
    if (key === null) return { key, ready, next: ready, ...allowance(queue) };
    const begun = jobs.filter(({ startedAt }) => startedAt !== null);
    const isKept = perKey === 1 && begun.length > 0;
    const line = isKept ? begun.filter(isReady).sort((a, b) => (a.id < b.id ? -1 : 1)) : ready;
    const slots = Math.max(0, (perKey ?? Infinity) - jobs.filter(isRunning).length);
    return { key, ready, isKept, next: line.slice(0, slots), ...allowance(queue, ratePerKey, key) };
  });
}

function freeSlots(queue) {
  return Math.max(0, (limitsOf(queue).limit ?? Infinity) - queue.all(isRunning).length);
}

/** The latest that a consumer may sleep until. */
export function nextDueAt(model) {
  const jobs = new Map(model.all().map((job) => [job.id, readiedIfDue(job, model.now)]));
  const queue = Object.assign(Object.create(model), { jobs });
  const leaseEnds = queue.all(isRunning).map(({ leaseEnd }) => leaseEnd);
  if (queue.isPaused) return Math.min(...leaseEnds);
  const lanes = freeSlots(queue) > 0 ? lanesOf(queue).filter(({ next }) => next.length > 0) : [];
  const { opensAt } = allowance(queue, limitsOf(queue).rate);
  return Math.min(
    ...leaseEnds,
    ...lanes.map((lane) => Math.max(lane.opensAt, opensAt)),
    ...queue.all().map((job) => queue.wakesAt(job)),
    ...queue.all(isReady).map(({ expiresAt }) => expiresAt ?? Infinity),
  );
}

function judgeExpired(queue, expired, taken, wanted) {
  queue.reach("an expired job is claimed");
  for (const job of taken) job.start = undefined;
  expect(idsOf(expired), "expired jobs go first").toEqual(expect.arrayContaining(idsOf(taken)));
  expect(taken.length, "no limit holds them back").toBe(Math.min(wanted, expired.length));
}

function judgeOrdinary(queue, taken, wanted) {
  const [slots, { room }] = [freeSlots(queue), allowance(queue, limitsOf(queue).rate)];
  expect(taken.length, "the queue's limit holds").toBeLessThanOrEqual(slots);
  expect(taken.length, "the queue's rate holds").toBeLessThanOrEqual(room);
  const lanes = lanesOf(queue).filter(({ ready }) => ready.length > 0);
  for (const lane of lanes) {
    lane.allowed = lane.next.slice(0, lane.room);
    lane.taken = taken.filter(({ key }) => key === lane.key);
    expect(idsOf(lane.taken), `the order and limits of key ${lane.key} hold`).toEqual(
      idsOf(lane.allowed.slice(0, lane.taken.length)),
    );
    if (lane.next.length === 0) queue.reach(lane.isKept ? "a job keeps its key" : "a key is full");
    else if (lane.room === 0) queue.reach("a key's rate holds a job back");
    else if (lane.taken[0] && lane.taken[0] !== lane.ready[0]) queue.reach("a retry goes first");
  }
  const open = lanes.filter(({ allowed }) => allowed.length > 0);
  if (open.length > 0 && slots === 0) queue.reach("the limit holds a job back");
  if (open.length > 0 && room === 0) queue.reach("the rate holds a job back");
  const most = Math.min(wanted, slots, room, open.flatMap(({ allowed }) => allowed).length);
  // A claim that is shared between keys may come out short, but never empty.
  const least = open.some(({ key }) => key !== null) ? Math.min(most, 1) : most;
  expect(taken.length, "no job that could start is stranded").toBeGreaterThanOrEqual(least);
  const urgency = (some) => Math.min(...some.map(({ ready }) => ready[0].priority));
  const served = open.filter((lane) => lane.taken.length > 0);
  if (most > 0) expect(urgency(served), "the most urgent key is served").toBe(urgency(open));
  for (const job of taken) job.start = { at: queue.now, key: job.key };
  queue.starts.push(...taken.map(({ start }) => start));
}

/** A claim, once its outcomes have been applied. Returns the jobs that the reply must hold. */
export function take(queue, { lease, leaseFor, limit, maxBytes, after }, ids) {
  const heldBy = (token) => queue.all((job) => isHeld(job, token)).sort(inLine);
  const held = heldBy(lease);
  for (const job of held) job.leaseEnd = Math.max(job.leaseEnd, queue.now + leaseFor);
  // An overdue lease still holds its jobs until they are recovered, which comes next.
  const followsNothing = after !== undefined && heldBy(after).length === 0;
  queue.readyWhatIsDue();
  if (held.length > 0) {
    queue.reach("a repeated claim finds its jobs");
    return held;
  }
  if (queue.isPaused && queue.all(isReady).length > 0) queue.reach("a pause holds a job back");
  if (queue.isPaused || limit === 0 || followsNothing) return [];

  const taken = [...new Set(ids)].map((id) => queue.jobs.get(id) ?? { id, state: "deleted" });
  const notReady = taken.filter((job) => !isReady(job)).map(({ id, state }) => ({ id, state }));
  expect(notReady, "no job has two leases, or runs early or after its ack").toEqual([]);
  // Every input is longer than a byte.
  const wanted = maxBytes === 1 ? 1 : limit;
  expect(taken.length, "a claim takes no more than it asks for").toBeLessThanOrEqual(wanted);
  const expired = queue.all((job) => isReady(job) && (job.expiresAt ?? Infinity) <= queue.now);
  if (expired.length > 0) judgeExpired(queue, expired, taken, wanted);
  else judgeOrdinary(queue, taken, wanted);

  const running = { state: "running", lease, leaseEnd: queue.now + leaseFor, startedAt: queue.now };
  return taken.map((job) => Object.assign(job, running)).sort(inLine);
}
