export const CHECKS = [
  "schema",
  "database",
  "fallback",
  "sweep",
  "leases",
  "queues",
  "failures",
  "sizes",
] as const;
export const LEVELS = ["ok", "warning", "problem"] as const;

export interface Finding {
  check: (typeof CHECKS)[number];
  /** A problem keeps jobs from running, or soon will. */
  level: (typeof LEVELS)[number];
  queue?: string;
  message: string;
  /** What to do. Absent when all is well. */
  advice?: string;
}
