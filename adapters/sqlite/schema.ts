import { type SQL, sql } from "drizzle-orm";
import {
  index,
  integer,
  primaryKey,
  sqliteTable,
  text,
  uniqueIndex,
} from "drizzle-orm/sqlite-core";
import { JOB_STATES } from "../../src/core/job/state.ts";
import { FEATURE } from "./features.ts";

// Durable Objects, D1 and Turso bill each index entry as a row written. So the table is WITHOUT
// ROWID, and a plain job is in exactly one index at a time.
export const jobs = sqliteTable(
  "millrace_jobs",
  {
    id: text("id").primaryKey(),
    queue: text("queue").notNull(),
    state: text("state", { enum: JOB_STATES }).notNull(),
    priority: integer("priority").notNull(),
    runAt: integer("run_at").notNull(),
    /**
     * When the job next needs attention: its run time if scheduled, its expiry if ready, and
     * otherwise the end of its lease, wait or retention.
     */
    dueAt: integer("due_at"),
    /** The token of the last claim. Kept after the job settles, to recognise a repeated call. */
    lease: text("lease"),
    /**
     * The token of the last change other than a claim, such as a cancel. Also used to recognise
     * repeats.
     */
    changeToken: text("change_token"),
    attempts: integer("attempts").notNull().default(0),
    lostLeases: integer("lost_leases").notNull().default(0),
    /** The bytes of the job's name, meta and input, so that most claims need not measure them. */
    weight: integer("weight").notNull(),
    keepFor: integer("keep_for"),
    enqueuedAt: integer("enqueued_at").notNull(),
    /**
     * Cleared when the job is replaced, which is how the ack of a running job detects the
     * replacement.
     */
    startedAt: integer("started_at"),
    finishedAt: integer("finished_at"),
    expiresAt: integer("expires_at"),
    name: text("name").notNull(),
    /** Empty for a job with no key. */
    key: text("limit_key").notNull().default(""),
    uniqueKey: text("unique_key"),
    idempotencyKey: text("idempotency_key"),
    meta: text("meta"),
    /** For this and `result`, empty text means that the value is in `millrace_large_values`. */
    input: text("input"),
    result: text("result"),
    progress: text("progress"),
    errors: text("errors"),
    parent: text("parent"),
    /** How many times the job has been revived since it got a journal. NULL while it has no journal. */
    revivals: integer("revivals"),
    /**
     * `mail` sums the weights of the letters delivered to the job. A waiting job wakes at `mail >=
     * awaits`.
     */
    mail: integer("mail"),
    awaits: integer("awaits"),
    /** Unused, but earlier releases that share the store write it. */
    wokenAt: integer("woken_at"),
    /** These four say which lost leases are held against the job. See `src/store/losses.ts`. */
    uncountedLosses: integer("uncounted_losses"),
    sharedLosses: integer("shared_losses"),
    /** The lease last extended with `countsIfLost`, after a minus sign if that was false. */
    countedLease: text("counted_lease"),
    neededLease: integer("needed_lease"),
    /** What its ack brought for the metrics, if it was counted late. See `late-counts.ts`. */
    timings: text("timings"),
    /** A JSON array, or NULL for none. See `tags.ts`. */
    tags: text("tags"),
    /** Spares the deletion of any other job a look in `millrace_pieces`. */
    hasStreams: integer("has_streams"),
  },
  (job) => [
    index("millrace_jobs_ready")
      .on(job.queue, job.key, job.priority, job.runAt, job.id, job.weight)
      .where(sql`state = 'ready'`),
    index("millrace_jobs_due")
      .on(job.queue, job.state, job.dueAt, job.lease)
      .where(sql`due_at IS NOT NULL`),
    uniqueIndex("millrace_jobs_idempotency")
      .on(job.queue, job.name, job.idempotencyKey)
      .where(sql`idempotency_key IS NOT NULL`),
    uniqueIndex("millrace_jobs_unique")
      .on(job.queue, job.name, job.uniqueKey)
      .where(sql`unique_key IS NOT NULL AND finished_at IS NULL`),
    index("millrace_jobs_begun")
      .on(job.queue, job.key, job.state)
      .where(
        sql`limit_key <> '' AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running')`,
      ),
  ],
);

/** The index of `millrace_jobs.tags`. */
export const tags = sqliteTable(
  "millrace_tags",
  { tag: text("tag").notNull(), jobId: text("job_id").notNull() },
  (row) => [primaryKey({ columns: [row.tag, row.jobId] })],
);

// A row may hold only 2 MB on Cloudflare, and every change of state rewrites the job's whole row.
export const largeValues = sqliteTable(
  "millrace_large_values",
  {
    jobId: text("job_id").notNull(),
    role: text("role", { enum: ["input", "result"] }).notNull(),
    value: text("value").notNull(),
  },
  (large) => [primaryKey({ columns: [large.jobId, large.role] })],
);

/** How many jobs each queue has in each state, updated once per statement and not once per job. */
export const queues = sqliteTable("millrace_queues", {
  name: text("name").primaryKey(),
  scheduled: integer("scheduled").notNull().default(0),
  ready: integer("ready").notNull().default(0),
  running: integer("running").notNull().default(0),
  waiting: integer("waiting").notNull().default(0),
  succeeded: integer("succeeded").notNull().default(0),
  dead: integer("dead").notNull().default(0),
  cancelled: integer("cancelled").notNull().default(0),
  /** The latest minute with activity. `recent` is its tally, and `totals` sums all earlier minutes. */
  recentAt: integer("recent_at").notNull().default(0),
  claimedAt: integer("claimed_at"),
  sweptAt: integer("swept_at"),
  recent: text("recent").notNull().default("{}"),
  totals: text("totals").notNull().default("{}"),
  consumers: text("consumers").notNull().default("[]"),
  /** If set, this row leaves out the jobs with higher ids. See `late-counts.ts`. */
  countedThrough: text("counted_through"),
});

/** The tally of each earlier minute that had one. A trigger on `millrace_queues` writes it. */
export const history = sqliteTable(
  "millrace_history",
  {
    queue: text("queue").notNull(),
    at: integer("at").notNull(),
    tally: text("tally").notNull(),
  },
  (row) => [primaryKey({ columns: [row.queue, row.at] })],
);

const STORED = { mode: "stored" } as const;
const limitAt = (path: string): SQL =>
  sql.raw(`json_extract(json_patch(declared, overrides), '$.${path}')`);

/** A queue's pause flag, limits and feature flags. The row exists only once the queue has used one. */
export const gates = sqliteTable("millrace_gates", {
  queue: text("queue").primaryKey(),
  isPaused: integer("is_paused").notNull().default(0),
  declared: text("declared").notNull().default("{}"),
  /** For each limit in `declared`, when code last declared it. */
  declaredAt: text("declared_at").notNull().default("{}"),
  overrides: text("overrides").notNull().default("{}"),
  /** The features that its jobs have used. See `features.ts`. */
  jobFeatures: integer("job_features").notNull().default(0),
  /**
   * Round-robin positions: `turn` is the back of the line of keys, and `keylessTurn` is the place
   * of the jobs with no key.
   */
  turn: integer("turn").notNull().default(0),
  keylessTurn: integer("keyless_turn").notNull().default(0),
  /**
   * Scratch values that pass between the statements of a claim: how many jobs it may take, and
   * whether the round robin of keys took any.
   */
  allowance: integer("allowance").notNull().default(0),
  hasServed: integer("has_served").notNull().default(0),
  jobLimit: integer("job_limit").generatedAlwaysAs(limitAt("limit"), STORED),
  perKey: integer("per_key").generatedAlwaysAs(limitAt("perKey"), STORED),
  rateLimit: integer("rate_limit").generatedAlwaysAs(limitAt("rate.limit"), STORED),
  ratePer: integer("rate_per").generatedAlwaysAs(limitAt("rate.per"), STORED),
  keyRateLimit: integer("key_rate_limit").generatedAlwaysAs(limitAt("ratePerKey.limit"), STORED),
  keyRatePer: integer("key_rate_per").generatedAlwaysAs(limitAt("ratePerKey.per"), STORED),
  features: integer("features").generatedAlwaysAs(
    sql.raw(
      `job_features + ${FEATURE.rate} * (rate_limit NOTNULL) + ${FEATURE.keyRate} * (key_rate_limit NOTNULL)` +
        ` + ${FEATURE.settings} * (is_paused OR declared <> '{}' OR overrides <> '{}')`,
    ),
    STORED,
  ),
});

/** The keys that have ready jobs. Each is in the round-robin line, or asleep until `opens_at`. */
export const keys = sqliteTable(
  "millrace_keys",
  {
    queue: text("queue").notNull(),
    key: text("limit_key").notNull(),
    priority: integer("priority").notNull(),
    turn: integer("turn").notNull(),
    opensAt: integer("opens_at"),
  },
  (row) => [
    primaryKey({ columns: [row.queue, row.key] }),
    index("millrace_keys_line").on(row.queue, row.opensAt, row.priority, row.turn, row.key),
  ],
);

/** Job starts that count against a rate limit: per key, or for the whole queue under the empty key. */
export const starts = sqliteTable(
  "millrace_starts",
  {
    queue: text("queue").notNull(),
    key: text("limit_key").notNull(),
    at: integer("at").notNull(),
    jobs: integer("jobs").notNull(),
    /** A running sum of `jobs`, so that two rows give the count of any window. */
    total: integer("total").notNull(),
  },
  (row) => [
    primaryKey({ columns: [row.queue, row.key, row.at] }),
    index("millrace_starts_age").on(row.queue, row.at).where(sql`limit_key <> ''`),
  ],
);

export const entries = sqliteTable(
  "millrace_entries",
  {
    jobId: text("job_id").notNull(),
    name: text("name").notNull(),
    at: integer("at").notNull(),
    body: text("body").notNull(),
  },
  (row) => [primaryKey({ columns: [row.jobId, row.name] })],
);

export const outbox = sqliteTable(
  "millrace_outbox",
  {
    queue: text("queue").notNull(),
    id: text("id").notNull(),
    body: text("body").notNull(),
  },
  (row) => [primaryKey({ columns: [row.queue, row.id] })],
);

export const schedules = sqliteTable(
  "millrace_schedules",
  {
    name: text("name").notNull(),
    queue: text("queue").notNull(),
    revision: text("revision").notNull(),
    dueAt: integer("due_at"),
    isDeclared: integer("is_declared").notNull(),
    state: text("state").notNull(),
  },
  (row) => [
    primaryKey({ columns: [row.name, row.queue] }),
    index("millrace_schedules_due").on(row.queue, row.dueAt),
    index("millrace_schedules_declared").on(row.name).where(sql`is_declared = 1`),
  ],
);

/** Which jobs subscribe to which topics. `queue` is the one that relays events. */
export const subscriptions = sqliteTable(
  "millrace_subscriptions",
  {
    queue: text("queue").notNull(),
    topic: text("topic").notNull(),
    jobQueue: text("job_queue").notNull(),
    jobName: text("job_name").notNull(),
    status: text("status").notNull(),
    createdAt: integer("created_at").notNull(),
    changedAt: integer("changed_at").notNull(),
  },
  (row) => [primaryKey({ columns: [row.queue, row.topic, row.jobQueue, row.jobName] })],
);

/**
 * Has one row while the counts in `millrace_queues` are exact. Its absence marks them as too high,
 * because a delete is the only write that a full database is sure to take.
 */
export const exactCounts = sqliteTable("millrace_exact_counts", {
  id: integer("id").primaryKey(),
});

/** One row for each version. Hosted SQLite does not let us set `user_version`. */
export const migrations = sqliteTable("millrace_migrations", {
  version: integer("version").primaryKey(),
});

/** One row for each revision applied. Earlier releases would take a row of the table above for a new format. */
export const revisions = sqliteTable("millrace_revisions", {
  revision: integer("revision").primaryKey(),
});

/** By which a repeated call is known. See `adapters/shared/receipts.ts`. */
export const receipts = sqliteTable(
  "millrace_receipts",
  {
    queue: text("queue").notNull(),
    label: text("label").notNull(),
    /** Only tells apart the rows of one label. */
    lastName: text("last_name").notNull(),
    expiresAt: integer("expires_at").notNull(),
    answers: text("answers").notNull(),
  },
  (row) => [primaryKey({ columns: [row.queue, row.label, row.lastName] })],
);

/** What streams hold. See `src/store/streams.ts`. A job's own pieces stand in neither index. */
export const pieces = sqliteTable(
  "millrace_pieces",
  {
    stream: text("stream").notNull(),
    last: integer("last").notNull(),
    after: integer("after").notNull(),
    expiresAt: integer("expires_at"),
    token: text("token").notNull(),
    marks: text("marks"),
    body: text("body").notNull(),
  },
  (row) => [
    primaryKey({ columns: [row.stream, row.last] }),
    index("millrace_pieces_token").on(row.token, row.stream).where(sql`expires_at IS NOT NULL`),
    index("millrace_pieces_age").on(row.expiresAt).where(sql`expires_at IS NOT NULL`),
  ],
);

/** See `src/store/queue-values.ts`. */
export const queueValues = sqliteTable(
  "millrace_queue_values",
  {
    name: text("name").notNull(),
    queue: text("queue").notNull(),
    expiresAt: integer("expires_at"),
    value: text("value").notNull(),
  },
  (row) => [
    primaryKey({ columns: [row.name, row.queue] }),
    index("millrace_queue_values_age").on(row.expiresAt).where(sql`expires_at IS NOT NULL`),
  ],
);
