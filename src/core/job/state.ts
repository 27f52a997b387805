export const LIVE_STATES = ["scheduled", "ready", "running", "waiting"] as const;
export const FINISHED_STATES = ["succeeded", "dead", "cancelled"] as const;
export const JOB_STATES = [...LIVE_STATES, ...FINISHED_STATES] as const;

export type JobState = (typeof JOB_STATES)[number];
