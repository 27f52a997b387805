export const LIVE_STATES = ["scheduled", "ready", "running", "waiting"] as const;
export const FINISHED_STATES = ["succeeded", "dead", "cancelled"] as const;
export const JOB_STATES = [
  "scheduled",
  "ready",
  "running",
  "waiting",
  "succeeded",
  "dead",
  "cancelled",
] as const;

export type JobState = (typeof JOB_STATES)[number];
