import type { QueueStats } from "../client/read.ts";
import type { Activity, QueueActivity } from "../metrics/activity.ts";
import { MOST_OVERDUE } from "../store/metrics.ts";
import { MINUTE } from "../support/duration.ts";
import type { Finding } from "./finding.ts";
import { counted, roughly } from "./words.ts";

export type QueueFacts = QueueStats & QueueActivity;

/** How far back the rules look for failures. */
export const RECENT = "15m";

// An alarm may fire a minute late, and cron may take another to notice a lost one.
const LONGEST_USUAL_WAIT = 2 * MINUTE;
const BEHIND_AFTER = 15 * MINUTE;
const FEWEST_FAILURES = 3;

/** A queue that appeared between the two reads is left for the next time. */
export function joinFacts<Stats extends { queue: string }, Seen extends { queue: string }>(
  stats: Stats[],
  activity: { queues: Seen[] },
): (Stats & Seen)[] {
  const seen = new Map(activity.queues.map((each) => [each.queue, each]));
  return stats.flatMap((each) =>
    seen.has(each.queue) ? { ...each, ...(seen.get(each.queue) as Seen) } : [],
  );
}

/** What is wrong with the queues, worst first. */
export function checkQueues(queues: QueueFacts[], { now }: Pick<Activity, "now">): Finding[] {
  const findings = queues.flatMap((facts) =>
    [leases(facts), pace(facts, Number(now)), failing(facts), dead(facts)].flatMap((finding) =>
      finding ? { ...finding, queue: facts.queue } : [],
    ),
  );
  return findings.sort((a, b) => Number(b.level === "problem") - Number(a.level === "problem"));
}

function leases({ queue, overdueLeases: count }: QueueFacts): Finding | undefined {
  if (count === 0) return undefined;
  return {
    check: "leases",
    level: "problem",
    message: `${queue} has ${count >= MOST_OVERDUE ? "at least " : ""}${counted(count, "running job")} whose lease has run out. A consumer crashed or froze, and no other has taken over.`,
    advice: 'Run "millrace sweep" to make them ready again, and check that a worker is running.',
  };
}

function pace(facts: QueueFacts, now: number): Finding | undefined {
  const { queue, ready, paused, consumers, oldestReadyAt, nextDueAt, lastClaimAt } = facts;
  if (paused) {
    const message = `${queue} is paused, with ${counted(ready, "job")} ready.`;
    return {
      check: "queues",
      level: "warning",
      message,
      advice: `To go on, run "millrace resume ${queue}".`,
    };
  }
  // A delayed job or a sleeping workflow becomes ready only when something looks at its queue.
  const hasTimers = facts.scheduled + facts.waiting > 0 && facts.overdueLeases === 0;
  const since = ready > 0 ? oldestReadyAt : hasTimers ? nextDueAt : null;
  const waited = since === null ? -1 : now - Number(since);
  if (waited < 0) return undefined;
  const backlog = `${queue} has ${ready > 0 ? counted(ready, "ready job") : "jobs that are due"}, waiting for up to ${roughly(waited)}`;
  const isHeld =
    Object.keys(facts.limits).length > 0 && (nextDueAt === null || Number(nextDueAt) > now);
  if (consumers.length === 0 && !isHeld) {
    const last = lastClaimAt
      ? `The last was taken ${roughly(Math.max(0, now - Number(lastClaimAt)))} ago.`
      : "None has ever been taken.";
    return {
      check: "queues",
      level: waited > LONGEST_USUAL_WAIT ? "problem" : "warning",
      message: `${backlog}, and nobody is draining it. ${last}`,
      advice: `Start a worker: "millrace work ./jobs.ts --queue ${queue}". On Cloudflare, check the cron trigger and the Worker's logs. If the queue is for remote workers, check those.`,
    };
  }
  if (waited < BEHIND_AFTER) return undefined;
  return {
    check: "queues",
    level: "warning",
    message: `${backlog}. ${isHeld ? "Its limits hold them back." : "Its consumers are not keeping up."}`,
    advice: isHeld
      ? "If that is too slow, raise the queue's limits."
      : "Raise its concurrency, or add workers.",
  };
}

function failing({ queue, points }: QueueFacts): Finding | undefined {
  const sum = (name: "retried" | "dead" | "succeeded"): number =>
    points.reduce((total, point) => total + point[name], 0);
  const failed = sum("retried") + sum("dead");
  if (sum("retried") < FEWEST_FAILURES || failed <= sum("succeeded")) return undefined;
  return {
    check: "failures",
    level: "warning",
    message: `${queue} is failing: ${counted(failed, "attempt")} failed in the last ${RECENT}, and ${sum("succeeded")} succeeded.`,
    advice: `See the errors with "millrace jobs list --queue ${queue}". "millrace pause ${queue}" spares the jobs' attempts meanwhile.`,
  };
}

function dead({ queue, dead: count }: QueueFacts): Finding | undefined {
  if (count === 0) return undefined;
  return {
    check: "failures",
    level: "warning",
    message: `${queue} has ${counted(count, "dead job")}.`,
    advice: `See why with "millrace dead list --queue ${queue}", then run "millrace dead retry --queue ${queue}".`,
  };
}
