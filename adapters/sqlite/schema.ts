import { sql } from "drizzle-orm";
import {
  index,
  integer,
  primaryKey,
  sqliteTable,
  text,
  uniqueIndex,
} from "drizzle-orm/sqlite-core";
import { JOB_STATES } from "../../src/job/state.ts";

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
    /** When the job next needs attention: its run time, lease end or deletion. NULL when ready. */
    dueAt: integer("due_at"),
    /** The token of the last claim. A job keeps it once settled, to recognise a repeat. */
    lease: text("lease"),
    /** The token of the last cancel or revival, for the same reason. */
    changeToken: text("change_token"),
    attempts: integer("attempts").notNull().default(0),
    lostLeases: integer("lost_leases").notNull().default(0),
    /** The bytes of its name, meta and input, so that most claims need not measure. */
    weight: integer("weight").notNull(),
    keepFor: integer("keep_for"),
    enqueuedAt: integer("enqueued_at").notNull(),
    startedAt: integer("started_at"),
    finishedAt: integer("finished_at"),
    name: text("name").notNull(),
    idempotencyKey: text("idempotency_key"),
    meta: text("meta"),
    /** For this and `result`, empty text means that the value is in `millrace_large_values`. */
    input: text("input"),
    result: text("result"),
    progress: text("progress"),
    errors: text("errors"),
  },
  (job) => [
    index("millrace_jobs_ready")
      .on(job.queue, job.priority, job.runAt, job.id, job.weight)
      .where(sql`state = 'ready'`),
    index("millrace_jobs_due")
      .on(job.queue, job.state, job.dueAt, job.lease)
      .where(sql`due_at IS NOT NULL`),
    uniqueIndex("millrace_jobs_idempotency")
      .on(job.queue, job.name, job.idempotencyKey)
      .where(sql`idempotency_key IS NOT NULL`),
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
});

/** One row for each migration applied. Hosted SQLite does not let us set `user_version`. */
export const migrations = sqliteTable("millrace_migrations", {
  version: integer("version").primaryKey(),
});
