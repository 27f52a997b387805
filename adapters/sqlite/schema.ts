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
// ROWID, and a plain job stands in exactly one index at a time.
export const jobs = sqliteTable(
  "millrace_jobs",
  {
    id: text("id").primaryKey(),
    queue: text("queue").notNull(),
    state: text("state", { enum: JOB_STATES }).notNull(),
    priority: integer("priority").notNull(),
    runAt: integer("run_at").notNull(),
    /** When the job next needs attention: its run time, or the end of its lease, wait or keep. When ready, its expiry. */
    dueAt: integer("due_at"),
    /** The token of the last claim. A job keeps it once settled, to recognise a repeat. */
    lease: text("lease"),
    /** The token of the last other change, for the same reason. */
    changeToken: text("change_token"),
    attempts: integer("attempts").notNull().default(0),
    lostLeases: integer("lost_leases").notNull().default(0),
    /** The bytes of its name, meta and input, so that most claims need not measure. */
    weight: integer("weight").notNull(),
    keepFor: integer("keep_for"),
    enqueuedAt: integer("enqueued_at").notNull(),
    /** Cleared by a replacement, which is how the ack of a running job learns of one. */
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
    /** NULL until it has a journal. */
    revivals: integer("revivals"),
    /** The weight of its letters, and the weight at which it stops waiting. */
    mail: integer("mail"),
    awaits: integer("awaits"),
    /** When it last stopped waiting. It keeps its `run_at`, and so its place in line. */
    wokenAt: integer("woken_at"),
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
  /** For metrics: the last minute in which anything was counted, its tally, and the tally of all before it. */
  recentAt: integer("recent_at").notNull().default(0),
  claimedAt: integer("claimed_at"),
  sweptAt: integer("swept_at"),
  recent: text("recent").notNull().default("{}"),
  totals: text("totals").notNull().default("{}"),
  consumers: text("consumers").notNull().default("[]"),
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

/** A queue's flow control. It has a row only once it has used some. */
export const gates = sqliteTable("millrace_gates", {
  queue: text("queue").primaryKey(),
  isPaused: integer("is_paused").notNull().default(0),
  declared: text("declared").notNull().default("{}"),
  overrides: text("overrides").notNull().default("{}"),
  /** The features that its jobs have used. See `features.ts`. */
  jobFeatures: integer("job_features").notNull().default(0),
  /** The back of the line of keys, and the place in it of the jobs that have none. */
  turn: integer("turn").notNull().default(0),
  keylessTurn: integer("keyless_turn").notNull().default(0),
  /** For the later statements of a claim: how many jobs it may take, and whether keys have had turns. */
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

/** The keys that have ready jobs: in line, or asleep until `opens_at`. */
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

/** The claims that a rate counts: a key's or, under the empty key, the queue's. */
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

/** One row for each migration applied. Hosted SQLite does not let us set `user_version`. */
export const migrations = sqliteTable("millrace_migrations", {
  version: integer("version").primaryKey(),
});
