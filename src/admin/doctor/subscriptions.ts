// The doctor's findings about topic subscriptions.
import { show } from "../../core/support/check.ts";
import { roughly } from "../../core/support/words.ts";
import { RENEWED_AFTER } from "../../engine/topics/subscription.ts";
import type { SubscriptionsReply } from "../../store/subscriptions.ts";
import type { Finding } from "./finding.ts";

export function checkSubscriptions({ subscriptions, now }: SubscriptionsReply): Finding[] {
  return subscriptions.flatMap(({ topic, jobName, jobQueue, status, changedAt }): Finding | [] => {
    const isDisputed = status === "disputed";
    if (!isDisputed && now - changedAt < 2 * RENEWED_AFTER) return [];
    const what = `The subscription of ${show(jobName)} on ${jobQueue} to ${show(topic)}`;
    const age = roughly(Math.max(0, now - changedAt));
    return {
      check: "queues",
      level: "warning",
      queue: jobQueue,
      message: isDisputed
        ? `${what} has been disputed for ${age}. Its events are held, and are dropped if it ends.`
        : `${what} was last declared ${age} ago, and still gets a job for each event.`,
      advice:
        "If it was taken out of the code, it ends by itself. If not, check that its service runs and sweeps.",
    };
  });
}
