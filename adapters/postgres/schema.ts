import { type SQL, sql } from "drizzle-orm";
import {
  bigint,
  boolean,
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

// An update that changes no indexed column stays on its page and touches no index, at about half the
// cost. So that an ack is such an update, running and succeeded jobs are left out of the indexes, and
// are found through `leases` and `successes`.
const ifIndexed = (column: string): SQL =>
  sql.raw(`CASE WHEN state NOT IN ('running', 'succeeded') THEN ${column} END`);

// Values are text, because json and jsonb refuse or rewrite some of what JSON allows.
export const jobs = millrace.table(
  "jobs",
  {
    runAt: bigint("run_at", NUMBER).notNull(),
    /** When the job next needs attention: its run time, lease end or deletion. NULL when ready. */
    dueAt: bigint("due_at", NUMBER),
    indexedDueAt: bigint("indexed_due_at", NUMBER).generatedAlwaysAs(ifIndexed("due_at")),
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
    indexedState: key("indexed_state").generatedAlwaysAs(ifIndexed("state")),
    /** The token of the last claim. A job keeps it once settled, to recognise a repeat. */
    lease: key("lease"),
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
    index("jobs_ready")
      .on(job.queue, job.priority, job.runAt, job.id)
      .where(sql`indexed_state = 'ready'`),
    index("jobs_due")
      .on(job.queue, job.indexedState, job.indexedDueAt)
      .where(sql`indexed_due_at IS NOT NULL`),
    uniqueIndex("jobs_idempotency")
      .on(job.queue, job.name, job.idempotencyKey)
      .where(sql`idempotency_key IS NOT NULL`),
  ],
);

/** One row for each claim that still holds a job. */
export const leases = millrace.table(
  "leases",
  {
    /** The first of its jobs' lease ends. */
    dueAt: bigint("due_at", NUMBER).notNull(),
    /** How many of `ids` it still holds. Counting down is cheaper than rewriting them. */
    held: integer("held").notNull(),
    /** Its jobs' leases may end at different times, so `due_at` must be worked out at each change. */
    isExtended: boolean("is_extended").notNull().default(false),
    queue: key("queue").notNull(),
    lease: key("lease").notNull(),
    ids: text("ids").array().notNull(),
  },
  (row) => [
    primaryKey({ name: "leases_pkey", columns: [row.lease, row.queue] }),
    index("leases_due").on(row.queue, row.dueAt),
  ],
);

/** Succeeded jobs by when to delete them: one row for those that were settled together. */
export const successes = millrace.table(
  "successes",
  {
    dueAt: bigint("due_at", NUMBER).notNull(),
    slot: bigint("slot", NUMBER).generatedAlwaysAsIdentity(),
    queue: key("queue").notNull(),
    ids: text("ids").array().notNull(),
  },
  (row) => [primaryKey({ name: "successes_pkey", columns: [row.queue, row.dueAt, row.slot] })],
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
