import { MINUTE, SECOND } from "../support/duration.ts";
import { type Activity, type Counts, type QueueActivity, ratesOf } from "./activity.ts";
import type { SentQueue } from "./api.ts";
import { counted, number, relative, span } from "./views/format.ts";

export interface Trouble {
  kind: "stalled" | "leases" | "failing" | "dying" | "behind" | "paused";
  tone: "bad" | "warn";
  label: string;
  what: string;
  advice?: string;
}

/** A queue's counts and activity, and what they come to. */
export interface Health extends SentQueue {
  activity: QueueActivity | undefined;
  /** A minute, lately. */
  rates: Counts;
  /** How long the oldest ready job has waited. */
  age: number | undefined;
  /** How long the jobs that are ready now will take at the present pace. Absent if there is no pace. */
  drainsIn: number | undefined;
  /** Worst first. */
  troubles: Trouble[];
}

const STALLED_AFTER = 2 * MINUTE;
const BEHIND_AFTER = 5 * MINUTE;

export function healthOf(stats: SentQueue, all: Activity): Health {
  const now = Date.parse(all.now);
  const activity = all.queues.find(({ queue }) => queue === stats.queue);
  const rates = ratesOf(all, activity?.points ?? []);
  const pace = stats.paused ? 0 : rates.succeeded + rates.dead;
  const oldest = activity?.oldestReadyAt;
  const health = {
    ...{ ...stats, activity, rates },
    age: oldest ? Math.max(0, now - Date.parse(oldest)) : undefined,
    drainsIn: pace > 0 ? (stats.ready / pace) * MINUTE : undefined,
  };
  return { ...health, troubles: [...troublesOf(health, now)] };
}

function* troublesOf(health: Omit<Health, "troubles">, now: number): Generator<Trouble> {
  const { ready, running, paused, dead, limits, rates, activity, age = 0 } = health;
  if (!activity) return;
  const { overdueLeases, lastClaimAt, lastSweepAt, consumers, points } = activity;
  const backlog = `${counted(ready, "job is", "jobs are")} ready, the oldest for ${span(age)}`;
  const last = (what: string, time: string | null): string =>
    time ? `The last ${what} was ${relative(time, now)}.` : `No ${what} has been seen.`;
  const isLimited = Object.keys(limits).length > 0;
  const isUntended = consumers.length === 0 && running <= overdueLeases;
  // Below zero while a rate holds the jobs back, and their consumer sleeps.
  const overdue = health.nextDueAt ? now - Date.parse(health.nextDueAt) : 0;
  // A delayed job does not count as ready until a consumer or a sweep has come by.
  const isWaiting =
    ready > 0
      ? age > STALLED_AFTER && overdue > -SECOND
      : overdue > STALLED_AFTER && overdueLeases === 0;
  const isStalled = !paused && isWaiting && isUntended;
  if (isStalled) {
    const advice = `${last("claim", lastClaimAt)} Check that its consumer or remote worker is running.`;
    const what =
      ready > 0
        ? `${backlog}, and nothing is taking them.`
        : `Work has been due for ${span(overdue)}, and nothing is taking it.`;
    yield { kind: "stalled", tone: "bad", label: "stalled", what, advice };
  }
  if (overdueLeases > 0) {
    const what = `${counted(overdueLeases, "running job has", "running jobs have")} outlasted the lease, so a consumer has probably died.`;
    const advice = `The next claim or sweep recovers them. ${last("sweep", lastSweepAt)}`;
    yield { kind: "leases", tone: "bad", label: "lost leases", what, advice };
  }
  const failures = rates.retried + rates.dead;
  if (failures >= 1 && failures > rates.succeeded) {
    const share = Math.round((100 * failures) / (failures + rates.succeeded));
    yield {
      kind: "failing",
      tone: "bad",
      label: "failing",
      what: `${share}% of its latest attempts have failed.`,
    };
  }
  if (dead > 0 && points.some((point) => point.dead > 0)) {
    yield {
      kind: "dying",
      tone: "warn",
      label: "dead jobs",
      what: `${counted(dead, "job is", "jobs are")} dead.`,
    };
  }
  if (!paused && !isStalled && age > BEHIND_AFTER) {
    const pace = `Each minute, ${number(rates.enqueued)} arrive and ${number(rates.succeeded + rates.dead)} finish.`;
    const cure = isLimited
      ? "Its limits may be holding it back."
      : "Raise its concurrency, or add consumers.";
    yield {
      kind: "behind",
      tone: "warn",
      label: "behind",
      what: `${backlog}.`,
      advice: `${pace} ${cure}`,
    };
  }
  if (paused && ready > 0) {
    yield {
      kind: "paused",
      tone: "warn",
      label: "paused",
      what: `${backlog}, and will wait until it is resumed.`,
    };
  }
}

function severityOf({ troubles }: Health): number {
  return troubles[0] ? { warn: 1, bad: 2 }[troubles[0].tone] : 0;
}

/** Otherwise by name, so that rows do not move about as their counts change. */
export const worstFirst = (a: Health, b: Health): number => severityOf(b) - severityOf(a);
