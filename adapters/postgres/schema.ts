import { sql } from "drizzle-orm";
import {
  bigint,
  customType,
  index,
  integer,
  pgSchema,
  primaryKey,
  text,
  uniqueIndex,
} from "drizzle-orm/pg-core";
import type { JobState } from "../../src/job/state.ts";

/** The migrations and functions are written for this schema. `inSchema` renames it. */
export const millrace = pgSchema("millrace");

// Compared byte by byte: quicker than the database's own collation, and the order of every store.
const key = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' });
const NUMBER = { mode: "number" } as const;

// Values are text, because json and jsonb refuse or rewrite some of what JSON allows.
export const jobs = millrace.table(
  "jobs",
  {
    runAt: bigint("run_at", NUMBER).notNull(),
    /** When the job next needs attention: its run time, lease end or deletion. NULL when ready. */
    dueAt: bigint("due_at", NUMBER),
    keepFor: bigint("keep_for", NUMBER),
    enqueuedAt: bigint("enqueued_at", NUMBER).notNull(),
    startedAt: bigint("started_at", NUMBER),
    finishedAt: bigint("finished_at", NUMBER),
    priority: integer("priority").notNull(),
    attempts: integer("attempts").notNull().default(0),
    lostLeases: integer("lost_leases").notNull().default(0),
    id: key("id").primaryKey(),
    queue: key("queue").notNull(),
    state: key("state").$type<JobState>().notNull(),
    /** The token of the last claim. A job keeps it once settled, to recognise a repeat. */
    lease: text("lease"),
    /** The token of the last cancel or revival, for the same reason. */
    changeToken: text("change_token"),
    name: key("name").notNull(),
    idempotencyKey: key("idempotency_key"),
    meta: text("meta"),
    input: text("input"),
    result: text("result"),
    progress: text("progress"),
    errors: text("errors").array(),
  },
  (job) => [
    index("jobs_ready").on(job.queue, job.priority, job.runAt, job.id).where(sql`state = 'ready'`),
    index("jobs_due").on(job.queue, job.state, job.dueAt).where(sql`due_at IS NOT NULL`),
    uniqueIndex("jobs_idempotency")
      .on(job.queue, job.name, job.idempotencyKey)
      .where(sql`idempotency_key IS NOT NULL`),
  ],
);

/**
 * A queue's jobs in a state are the sum of its rows here. A writer takes a row that nobody has
 * locked, or adds one, so an app's long transaction never makes another wait.
 */
export const counts = millrace.table(
  "counts",
  {
    queue: key("queue").notNull(),
    state: key("state").$type<JobState>().notNull(),
    slot: bigint("slot", NUMBER).generatedAlwaysAsIdentity(),
    jobs: bigint("jobs", NUMBER).notNull(),
  },
  (count) => [primaryKey({ name: "counts_pkey", columns: [count.queue, count.state, count.slot] })],
);
