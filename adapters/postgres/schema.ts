import { type SQL, sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  customType,
  index,
  integer,
  jsonb,
  pgSchema,
  primaryKey,
  text,
  uniqueIndex,
} from "drizzle-orm/pg-core";
import type { JobState } from "../../src/core/job/state.ts";

/** The migrations and functions are written for this schema. `inSchema` renames it. */
export const millrace = pgSchema("millrace");

// Compared byte by byte: faster than the database's collation, and the order that every store uses.
const key = customType<{ data: string }>({ dataType: () => 'text COLLATE "C"' });
const NUMBER = { mode: "number" } as const;

// An update that changes no indexed column (a HOT update) stays on its page and costs about half as
// much. To make acks HOT, running and succeeded jobs are left out of the indexes, and are found
// through `leases` and `successes`. The exception is a running job with a key.
const ifIndexed = (column: string, orIf = ""): SQL =>
  sql.raw(
    `CASE WHEN state NOT IN ('running', 'succeeded')${orIf && ` OR ${orIf}`} THEN ${column} END`,
  );

// Values are text, because json and jsonb refuse or rewrite some of what JSON allows.
export const jobs = millrace.table(
  "jobs",
  {
    runAt: bigint("run_at", NUMBER).notNull(),
    /**
     * When the job next needs attention: its run time if scheduled, its expiry if ready, and
     * otherwise the end of its lease, wait or retention.
     */
    dueAt: bigint("due_at", NUMBER),
    indexedDueAt: bigint("indexed_due_at", NUMBER).generatedAlwaysAs(ifIndexed("due_at")),
    keepFor: bigint("keep_for", NUMBER),
    enqueuedAt: bigint("enqueued_at", NUMBER).notNull(),
    /**
     * Cleared when the job is replaced, which is how the ack of a running job detects the
     * replacement.
     */
    startedAt: bigint("started_at", NUMBER),
    finishedAt: bigint("finished_at", NUMBER),
    expiresAt: bigint("expires_at", NUMBER),
    /**
     * `mail` sums the weights of the letters delivered to the job. A waiting job wakes at `mail >=
     * awaits`.
     */
    mail: bigint("mail", NUMBER),
    awaits: bigint("awaits", NUMBER),
    /** -1 marks a job that has rows in `tags`. Any other value is left from an earlier release, and unused. */
    wokenAt: bigint("woken_at", NUMBER),
    /** How many times the job has been revived since it got a journal. NULL while it has no journal. */
    revivals: integer("revivals"),
    priority: integer("priority").notNull(),
    attempts: integer("attempts").notNull().default(0),
    lostLeases: integer("lost_leases").notNull().default(0),
    id: key("id").primaryKey(),
    queue: key("queue").notNull(),
    state: key("state").$type<JobState>().notNull(),
    indexedState: key("indexed_state").generatedAlwaysAs(
      ifIndexed("state", "(limit_key <> '' AND state = 'running')"),
    ),
    /** The token of the last claim. Kept after the job settles, to recognise a repeated call. */
    lease: key("lease"),
    /**
     * The token of the last change other than a claim, such as a cancel. Also used to recognise
     * repeats.
     */
    changeToken: text("change_token"),
    name: key("name").notNull(),
    /** Empty for a job with no key. */
    key: key("limit_key").notNull().default(""),
    /** The job's key, from its first claim until it finishes. */
    begunKey: key("begun_key").generatedAlwaysAs(
      sql`CASE WHEN limit_key <> '' AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running') THEN limit_key END`,
    ),
    uniqueKey: key("unique_key"),
    liveUniqueKey: key("live_unique_key").generatedAlwaysAs(
      sql`CASE WHEN finished_at IS NULL THEN unique_key END`,
    ),
    idempotencyKey: key("idempotency_key"),
    parent: text("parent"),
    meta: text("meta"),
    input: text("input"),
    result: text("result"),
    progress: text("progress"),
    errors: text("errors").array(),
  },
  (job) => [
    index("jobs_ready")
      .on(job.queue, job.key, job.priority, job.runAt, job.id)
      .where(sql`indexed_state = 'ready'`),
    index("jobs_due")
      .on(job.queue, job.indexedState, job.indexedDueAt)
      .where(sql`indexed_due_at IS NOT NULL`),
    uniqueIndex("jobs_idempotency")
      .on(job.queue, job.name, job.idempotencyKey)
      .where(sql`idempotency_key IS NOT NULL`),
    uniqueIndex("jobs_unique")
      .on(job.queue, job.name, job.liveUniqueKey)
      .where(sql`live_unique_key IS NOT NULL`),
    index("jobs_begun")
      .on(job.begunKey, job.queue, job.indexedState)
      .where(sql`begun_key IS NOT NULL`),
  ],
);

/** One row for each claim that still holds a job. */
export const leases = millrace.table(
  "leases",
  {
    /** The earliest lease expiry among the claim's jobs. */
    dueAt: bigint("due_at", NUMBER).notNull(),
    /** How many of `ids` the claim still holds. Decrementing is cheaper than rewriting the array. */
    held: integer("held").notNull(),
    /**
     * Set once its jobs' leases may expire at different times, so each change must recompute
     * `due_at`.
     */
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
 * Job counts: a queue's count for a state is the sum of its rows. A writer updates any unlocked row
 * or adds one, so an app's long transaction never blocks another writer.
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

/** A queue's metrics are the sum of its rows. As with `counts`, a writer picks any unlocked row. */
export const tallies = millrace.table(
  "tallies",
  {
    slot: bigint("slot", NUMBER).generatedAlwaysAsIdentity(),
    /**
     * The latest minute with activity. `recent` is its tally, and `totals` sums all earlier
     * minutes.
     */
    recentAt: bigint("recent_at", NUMBER).notNull().default(0),
    claimedAt: bigint("claimed_at", NUMBER),
    sweptAt: bigint("swept_at", NUMBER),
    queue: key("queue").notNull(),
    recent: jsonb("recent").notNull().default({}),
    totals: jsonb("totals").notNull().default({}),
    consumers: jsonb("consumers").notNull().default({}),
  },
  (row) => [primaryKey({ name: "tallies_pkey", columns: [row.queue, row.slot] })],
);

/** The tallies of earlier minutes. A minute may have several rows, so that no writer waits for another. */
export const history = millrace.table(
  "history",
  {
    at: bigint("at", NUMBER).notNull(),
    slot: bigint("slot", NUMBER).generatedAlwaysAsIdentity(),
    queue: key("queue").notNull(),
    tally: jsonb("tally").notNull(),
  },
  (row) => [primaryKey({ name: "history_pkey", columns: [row.queue, row.at, row.slot] })],
);

const limitAt = (path: string, type: string): SQL =>
  sql.raw(`((declared || overrides) #>> '{${path}}')::${type}`);

/**
 * A queue's pause flag and limits. The row exists once the queue has had a setting, key or
 * schedule.
 */
export const gates = millrace.table("gates", {
  queue: key("queue").primaryKey(),
  isPaused: boolean("is_paused").notNull().default(false),
  declared: jsonb("declared").notNull().default({}),
  /** For each limit in `declared`, when code last declared it. */
  declaredAt: jsonb("declared_at").notNull().default({}),
  overrides: jsonb("overrides").notNull().default({}),
  /**
   * Round-robin positions: `turn` is the back of the line of keys, and `keylessTurn` is the place
   * of the jobs with no key.
   */
  turn: bigint("turn", NUMBER).notNull().default(0),
  keylessTurn: bigint("keyless_turn", NUMBER).notNull().default(0),
  jobLimit: integer("job_limit").generatedAlwaysAs(limitAt("limit", "int")),
  perKey: integer("per_key").generatedAlwaysAs(limitAt("perKey", "int")),
  rateLimit: integer("rate_limit").generatedAlwaysAs(limitAt("rate,limit", "int")),
  ratePer: bigint("rate_per", NUMBER).generatedAlwaysAs(limitAt("rate,per", "bigint")),
  keyRateLimit: integer("key_rate_limit").generatedAlwaysAs(limitAt("ratePerKey,limit", "int")),
  keyRatePer: bigint("key_rate_per", NUMBER).generatedAlwaysAs(limitAt("ratePerKey,per", "bigint")),
});

/** The keys that have ready jobs. Each is in the round-robin line, or asleep until `opens_at`. */
export const keys = millrace.table(
  "keys",
  {
    turn: bigint("turn", NUMBER).notNull(),
    opensAt: bigint("opens_at", NUMBER),
    priority: integer("priority").notNull(),
    queue: key("queue").notNull(),
    key: key("limit_key").notNull(),
  },
  (row) => [
    primaryKey({ name: "keys_pkey", columns: [row.key, row.queue] }),
    index("keys_line").on(row.queue, row.priority, row.turn, row.key).where(sql`opens_at IS NULL`),
    index("keys_asleep").on(row.queue, row.opensAt).where(sql`opens_at IS NOT NULL`),
  ],
);

/** Keys that may have gained a ready job since the last claim. See `functions/keys.sql`. */
export const keyNews = millrace.table(
  "key_news",
  {
    slot: bigint("slot", NUMBER).generatedAlwaysAsIdentity(),
    priority: integer("priority").notNull(),
    queue: key("queue").notNull(),
    key: key("limit_key").notNull(),
  },
  (row) => [primaryKey({ name: "key_news_pkey", columns: [row.queue, row.slot] })],
);

/** Job starts that count against a rate limit: per key, or for the whole queue under the empty key. */
export const starts = millrace.table(
  "starts",
  {
    at: bigint("at", NUMBER).notNull(),
    /** A running sum of `jobs`, so that two rows give the count of any window. */
    total: bigint("total", NUMBER).notNull(),
    jobs: integer("jobs").notNull(),
    queue: key("queue").notNull(),
    key: key("limit_key").notNull(),
  },
  (row) => [
    primaryKey({ name: "starts_pkey", columns: [row.key, row.queue, row.at] }),
    index("starts_age").on(row.queue, row.at).where(sql`limit_key <> ''`),
  ],
);

export const entries = millrace.table(
  "entries",
  {
    at: bigint("at", NUMBER).notNull(),
    jobId: key("job_id").notNull(),
    name: key("name").notNull(),
    body: text("body").notNull(),
  },
  (row) => [primaryKey({ name: "entries_pkey", columns: [row.jobId, row.name] })],
);

export const outbox = millrace.table(
  "outbox",
  {
    queue: key("queue").notNull(),
    id: key("id").notNull(),
    body: text("body").notNull(),
  },
  (row) => [primaryKey({ name: "outbox_pkey", columns: [row.queue, row.id] })],
);

export const schedules = millrace.table(
  "schedules",
  {
    dueAt: bigint("due_at", NUMBER),
    isDeclared: boolean("is_declared").notNull(),
    name: key("name").notNull(),
    queue: key("queue").notNull(),
    revision: text("revision").notNull(),
    state: text("state").notNull(),
  },
  (row) => [
    primaryKey({ name: "schedules_pkey", columns: [row.name, row.queue] }),
    index("schedules_due").on(row.queue, row.dueAt),
    index("schedules_declared").on(row.name).where(sql`is_declared`),
  ],
);

/** Which jobs subscribe to which topics. `queue` is the one that relays events. */
export const subscriptions = millrace.table(
  "subscriptions",
  {
    createdAt: bigint("created_at", NUMBER).notNull(),
    changedAt: bigint("changed_at", NUMBER).notNull(),
    status: text("status").notNull(),
    queue: key("queue").notNull(),
    topic: key("topic").notNull(),
    jobQueue: key("job_queue").notNull(),
    jobName: key("job_name").notNull(),
  },
  (row) => [
    primaryKey({
      name: "subscriptions_pkey",
      columns: [row.queue, row.topic, row.jobQueue, row.jobName],
    }),
  ],
);

/**
 * Has one row while `counts` is exact. Its absence marks them as too high, because a delete is the
 * only write that a full database is sure to take.
 */
export const exactCounts = millrace.table("exact_counts", {
  id: integer("id").primaryKey(),
});

/** By which a repeated call is known. See `adapters/shared/receipts.ts`. */
export const receipts = millrace.table(
  "receipts",
  {
    expiresAt: bigint("expires_at", NUMBER).notNull(),
    queue: key("queue").notNull(),
    label: key("label").notNull(),
    /** Only tells apart the rows of one label. */
    lastName: key("last_name").notNull(),
    answers: jsonb("answers").notNull(),
  },
  (row) => [
    primaryKey({ name: "receipts_pkey", columns: [row.queue, row.label, row.lastName] }),
    index("receipts_age").on(row.queue, row.expiresAt),
  ],
);

/**
 * Which lost leases are held against a job. See `functions/losses.sql`. Adding columns to `jobs`
 * instead would make an upgrade wait for every open transaction that has enqueued.
 */
export const losses = millrace.table("losses", {
  neededLease: bigint("needed_lease", NUMBER).notNull().default(0),
  uncounted: integer("uncounted").notNull().default(0),
  shared: integer("shared").notNull().default(0),
  jobId: key("job_id").primaryKey(),
  /** The lease last extended with `countsIfLost`, after a minus sign if that was false. */
  countedLease: text("counted_lease"),
});

/** See `functions/tags.sql`. */
export const tags = millrace.table(
  "tags",
  {
    /** Among the job's tags, from 1. */
    place: integer("place").notNull(),
    tag: key("tag").notNull(),
    jobId: key("job_id").notNull(),
  },
  (row) => [
    primaryKey({ name: "tags_pkey", columns: [row.tag, row.jobId] }),
    index("tags_job").on(row.jobId),
  ],
);

/** What streams hold. See `src/store/streams.ts`. */
export const pieces = millrace.table(
  "pieces",
  {
    after: bigint("after", NUMBER).notNull(),
    last: bigint("last", NUMBER).notNull(),
    expiresAt: bigint("expires_at", NUMBER),
    stream: key("stream").notNull(),
    token: key("token").notNull(),
    marks: text("marks"),
    body: text("body").notNull(),
  },
  (row) => [
    primaryKey({ name: "pieces_pkey", columns: [row.stream, row.last] }),
    index("pieces_token").on(row.token, row.stream).where(sql`expires_at IS NOT NULL`),
    index("pieces_age").on(row.expiresAt).where(sql`expires_at IS NOT NULL`),
  ],
);

/** See `src/store/queue-values.ts`. */
export const queueValues = millrace.table(
  "queue_values",
  {
    expiresAt: bigint("expires_at", NUMBER),
    name: key("name").notNull(),
    queue: key("queue").notNull(),
    value: text("value").notNull(),
  },
  (row) => [
    primaryKey({ name: "queue_values_pkey", columns: [row.name, row.queue] }),
    index("queue_values_age").on(row.expiresAt).where(sql`expires_at IS NOT NULL`),
  ],
);
