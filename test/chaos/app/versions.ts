// The two versions of the app, which a rolling deploy runs side by side.
import { z } from "zod";
import type { MillConfig } from "../../../src/config.ts";
import { defineJob, type JobDefinition } from "../../../src/index.ts";
import { LIMITED_FOR, SCHEDULE, SLOT, TOPIC, type Version } from "./deploy.ts";
import { jobs } from "./jobs.ts";
import { queues } from "./queues.ts";

const echo = (name: string, options = {}): JobDefinition =>
  defineJob({ name: `deploy.${name}`, queue: "plain", run: (input: unknown) => input, ...options });

const common = [
  ...jobs,
  echo("subscribed", { topics: [TOPIC] }),
  echo("slot", { queue: "limited" }),
  echo("limited", {
    queue: "limited",
    run: (input: unknown) => new Promise((resolve) => setTimeout(resolve, LIMITED_FOR, input)),
  }),
];
const limited = queues.default ?? {};

export const versions: Record<Version, Pick<MillConfig, "jobs" | "queues" | "schedules">> = {
  old: {
    jobs: [...common, echo("widened", { input: z.number() })],
    queues: { ...queues, limited },
    schedules: [],
  },
  new: {
    jobs: [
      ...common,
      echo("widened", { input: z.union([z.number(), z.string()]) }),
      echo("added"),
      echo("joined", { topics: [TOPIC] }),
    ],
    queues: { ...queues, limited: { ...limited, limit: 1 } },
    // A frozen consumer rightly misses slots, so only with "all" must each have a job.
    schedules: [{ name: SCHEDULE, job: "deploy.slot", every: SLOT, missed: "all" }],
  },
};
