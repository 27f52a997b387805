// What the limits allow, as SQL text with no bound values. `key` is an SQL expression.

/** Later than any time, and more than any limit. */
export const NEVER = 9_000_000_000_000_000;

type RateKind = "rate" | "key_rate";

export class Rules {
  /** Reads a column of the queue's row, or `now`. */
  readonly of: (column: string) => string;

  constructor(of: (column: string) => string) {
    this.of = of;
  }

  /** How many more jobs the queue's `limit` lets run. */
  get slots(): string {
    return `coalesce(${this.of("job_limit")} - ${this.of("running")}, ${NEVER})`;
  }

  /** How many jobs may be claimed now, keys aside. */
  get room(): string {
    return `max(0, min(${this.slots}, ${this.rateRoom("rate", "''")}))`;
  }

  rateRoom(kind: RateKind, key: string): string {
    const last = `SELECT total FROM ${this.startsOf(key)} ORDER BY at DESC LIMIT 1`;
    const before = `SELECT total - jobs FROM ${this.#window(kind, key)} ORDER BY at LIMIT 1`;
    const limit = this.of(`${kind}_limit`);
    return `iif(${limit} IS NULL, ${NEVER}, ${limit} - coalesce((${last}) - (${before}), 0))`;
  }

  /** When a rate that is used up next has room, or NULL if it has room now. */
  rateOpensAt(kind: RateKind, key: string): string {
    return `iif(${this.rateRoom(kind, key)} > 0, NULL,
      (SELECT min(at) FROM ${this.#window(kind, key)}) + ${this.of(`${kind}_per`)})`;
  }

  startsOf(key: string): string {
    return `millrace_starts WHERE queue = ${this.of("name")} AND limit_key = ${key}`;
  }

  #window(kind: RateKind, key: string): string {
    return `${this.startsOf(key)} AND at > ${this.of("now")} - ${this.of(`${kind}_per`)}`;
  }

  /** How many more of the key's jobs `perKey` lets run. */
  keySlots(key: string): string {
    return `iif(${this.of("per_key")} IS NULL, ${NEVER},
      ${this.of("per_key")} - (SELECT count(*) FROM ${this.#begun(key)} AND state = 'running'))`;
  }

  keyRoom(key: string): string {
    return `min(${this.keySlots(key)}, ${this.rateRoom("key_rate", key)})`;
  }

  /** The id of the key's next job. In strict order, that is one that has begun, once it is ready. */
  nextOf(key: string): string {
    return `iif(${this.of("per_key")} = 1 AND EXISTS (SELECT 1 FROM ${this.#begun(key)}),
      (SELECT id FROM ${this.#begun(key)} AND state = 'ready' ORDER BY id LIMIT 1),
      ${this.firstReady("id", key)})`;
  }

  /** A column of the key's first ready job, among those that `filter` leaves. */
  firstReady(column: string, key: string, filter = ""): string {
    return `(SELECT ${column} FROM millrace_jobs INDEXED BY millrace_jobs_ready
      WHERE queue = ${this.of("name")} AND state = 'ready' AND limit_key = ${key} ${filter}
      ORDER BY priority, run_at, id LIMIT 1)`;
  }

  #begun(key: string): string {
    return `millrace_jobs INDEXED BY millrace_jobs_begun
      WHERE queue = ${this.of("name")} AND limit_key = ${key} AND limit_key <> ''
        AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running')`;
  }

  /** The keys in line, as `lane`, but for those with no free slot. More terms may follow. */
  get keysWithSlots(): string {
    return `millrace_keys AS lane INDEXED BY millrace_keys_line
      WHERE queue = ${this.of("name")} AND opens_at IS NULL AND ${this.keySlots("lane.limit_key")} > 0`;
  }

  /** The keys that could start a job now, in the order of their turns. */
  get openKeys(): string {
    return `${this.keysWithSlots} AND ${this.rateRoom("key_rate", "lane.limit_key")} > 0
      AND ${this.nextOf("lane.limit_key")} IS NOT NULL ORDER BY priority, turn, limit_key`;
  }
}

/** For a statement that starts `withGate`. A join would have SQLite sort all the keys. */
export const RULES: Rules = new Rules((column) => `(SELECT ${column} FROM gate)`);
