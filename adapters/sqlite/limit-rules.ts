// SQL fragments that compute what a queue's concurrency and rate limits allow.

import { NEVER } from "../shared/claiming.ts";
import type { SqliteBatch } from "./batch.ts";

const RATE_COLUMNS = { rate: "rate", keyRate: "key_rate" } as const;
export type RateKind = keyof typeof RATE_COLUMNS;

/** Every member returns SQL text. `queue` and each `key` are SQL expressions. */
export class LimitRules {
  readonly #batch: SqliteBatch;
  readonly #queue: string;

  constructor(batch: SqliteBatch, queue = ":queue") {
    this.#batch = batch;
    this.#queue = queue;
  }

  // A column of the queue's row in `millrace_gates`. A join would make SQLite sort all the keys.
  gate(column: string): string {
    return `(SELECT ${column} FROM millrace_gates WHERE queue = ${this.#queue})`;
  }

  /** How many more jobs the queue's `limit` lets run. */
  get slots(): string {
    const running = `(SELECT running FROM millrace_queues WHERE name = ${this.#queue})`;
    return `coalesce(${this.gate("job_limit")} - ${running}, ${NEVER})`;
  }

  /** How many jobs the queue-wide limits allow to be claimed now, ignoring per-key limits. */
  get room(): string {
    return `max(0, min(${this.slots}, ${this.#rateRoom("rate", "''")}))`;
  }

  #rateRoom(kind: RateKind, key: string): string {
    if (!this.#batch.uses(kind)) return `${NEVER}`;
    const last = `SELECT total FROM ${this.startsOf(key)} ORDER BY at DESC LIMIT 1`;
    const before = `SELECT total - jobs FROM ${this.#window(kind, key)} ORDER BY at LIMIT 1`;
    const limit = this.gate(`${RATE_COLUMNS[kind]}_limit`);
    return `coalesce(${limit} - coalesce((${last}) - (${before}), 0), ${NEVER})`;
  }

  /** When a rate that is used up next has room, or NULL if it has room now. */
  rateOpensAt(kind: RateKind, key: string): string {
    if (!this.#batch.uses(kind)) return "NULL";
    return `iif(${this.#rateRoom(kind, key)} > 0, NULL,
      (SELECT min(at) FROM ${this.#window(kind, key)}) + ${this.period(kind)})`;
  }

  period(kind: RateKind): string {
    return this.gate(`${RATE_COLUMNS[kind]}_per`);
  }

  startsOf(key: string): string {
    return `millrace_starts WHERE queue = ${this.#queue} AND limit_key = ${key}`;
  }

  #window(kind: RateKind, key: string): string {
    return `${this.startsOf(key)} AND at > :now - ${this.period(kind)}`;
  }

  /** How many more of the key's jobs `perKey` lets run. */
  #keySlots(key: string): string {
    const perKey = this.gate("per_key");
    return `iif(${perKey} IS NULL, ${NEVER},
      ${perKey} - (SELECT count(*) FROM ${this.#begun(key)} AND state = 'running'))`;
  }

  keyRoom(key: string): string {
    return `min(${this.#keySlots(key)}, ${this.#rateRoom("keyRate", key)})`;
  }

  /**
   * The id of the key's next job. Under `perKey: 1` a job that has started goes first, so this is
   * NULL until that job is ready again.
   */
  nextOf(key: string): string {
    return `iif(${this.gate("per_key")} = 1 AND EXISTS (SELECT 1 FROM ${this.#begun(key)}),
      (SELECT id FROM ${this.#begun(key)} AND state = 'ready' ORDER BY id LIMIT 1),
      ${this.firstReady("id", key)})`;
  }

  hasStartedJobWaiting(key: string): string {
    return `EXISTS (SELECT 1 FROM ${this.#begun(key)} AND state IN ('scheduled', 'waiting'))`;
  }

  /** A column of the key's first ready job that matches `filter`. */
  firstReady(column: string, key: string, filter = ""): string {
    return `(SELECT ${column} FROM millrace_jobs INDEXED BY millrace_jobs_ready
      WHERE queue = ${this.#queue} AND state = 'ready' AND limit_key = ${key} ${filter}
      ORDER BY priority, run_at, id LIMIT 1)`;
  }

  #begun(key: string): string {
    return `millrace_jobs INDEXED BY millrace_jobs_begun
      WHERE queue = ${this.#queue} AND limit_key = ${key} AND limit_key <> ''
        AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running')`;
  }

  /** The keys in line that have a free slot, aliased `lane`. More terms may follow. */
  get keysWithSlots(): string {
    return `millrace_keys AS lane INDEXED BY millrace_keys_line
      WHERE queue = ${this.#queue} AND opens_at IS NULL AND ${this.#keySlots("lane.limit_key")} > 0`;
  }

  /** The keys that could start a job now, in the order of their turns. */
  openKeys(filter = ""): string {
    return `${this.keysWithSlots} AND ${this.#rateRoom("keyRate", "lane.limit_key")} > 0
      AND ${this.nextOf("lane.limit_key")} IS NOT NULL ${filter} ORDER BY priority, turn, limit_key`;
  }
}
