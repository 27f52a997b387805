/** What the flags ask for. */
export interface Plan {
  jobs: number;
  /** How many must hit work in flight. */
  faults: number;
  /** In milliseconds. */
  lease: number;
  seed: number;
  sabotage: boolean;
  /** In seconds. If given, Postgres is stopped for that long, and that is the only fault. */
  outage?: number;
  hasFallback: boolean;
}
