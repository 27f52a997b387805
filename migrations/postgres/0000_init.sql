-- functions: 5d5289046259
DO $$ BEGIN
	IF current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII') THEN
		RAISE EXCEPTION 'Millrace needs a UTF8 database, and this one is %', current_setting('server_encoding');
	END IF;
	-- IF NOT EXISTS would need the right to create schemas even when this one is there.
	IF NOT EXISTS (SELECT FROM pg_catalog.pg_namespace WHERE '"' || nspname || '"' = '"millrace"') THEN
		CREATE SCHEMA "millrace";
	END IF;
END $$;
--> statement-breakpoint
CREATE TABLE "millrace"."counts" (
	"queue" text COLLATE "C" NOT NULL,
	"state" text COLLATE "C" NOT NULL,
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."counts_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"jobs" bigint NOT NULL,
	CONSTRAINT "counts_pkey" PRIMARY KEY("queue","state","slot")
);
--> statement-breakpoint
CREATE TABLE "millrace"."entries" (
	"at" bigint NOT NULL,
	"job_id" text COLLATE "C" NOT NULL,
	"name" text COLLATE "C" NOT NULL,
	"body" text NOT NULL,
	CONSTRAINT "entries_pkey" PRIMARY KEY("job_id","name")
);
--> statement-breakpoint
CREATE TABLE "millrace"."gates" (
	"queue" text COLLATE "C" PRIMARY KEY NOT NULL,
	"is_paused" boolean DEFAULT false NOT NULL,
	"declared" jsonb DEFAULT '{}'::jsonb NOT NULL,
	"overrides" jsonb DEFAULT '{}'::jsonb NOT NULL,
	"turn" bigint DEFAULT 0 NOT NULL,
	"keyless_turn" bigint DEFAULT 0 NOT NULL,
	"job_limit" integer GENERATED ALWAYS AS (((declared || overrides) #>> '{limit}')::int) STORED,
	"per_key" integer GENERATED ALWAYS AS (((declared || overrides) #>> '{perKey}')::int) STORED,
	"rate_limit" integer GENERATED ALWAYS AS (((declared || overrides) #>> '{rate,limit}')::int) STORED,
	"rate_per" bigint GENERATED ALWAYS AS (((declared || overrides) #>> '{rate,per}')::bigint) STORED,
	"key_rate_limit" integer GENERATED ALWAYS AS (((declared || overrides) #>> '{ratePerKey,limit}')::int) STORED,
	"key_rate_per" bigint GENERATED ALWAYS AS (((declared || overrides) #>> '{ratePerKey,per}')::bigint) STORED
);
--> statement-breakpoint
CREATE TABLE "millrace"."history" (
	"at" bigint NOT NULL,
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."history_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"queue" text COLLATE "C" NOT NULL,
	"tally" jsonb NOT NULL,
	CONSTRAINT "history_pkey" PRIMARY KEY("queue","at","slot")
);
--> statement-breakpoint
CREATE TABLE "millrace"."jobs" (
	"run_at" bigint NOT NULL,
	"due_at" bigint,
	"indexed_due_at" bigint GENERATED ALWAYS AS (CASE WHEN state NOT IN ('running', 'succeeded') THEN due_at END) STORED,
	"keep_for" bigint,
	"enqueued_at" bigint NOT NULL,
	"started_at" bigint,
	"finished_at" bigint,
	"expires_at" bigint,
	"mail" bigint,
	"awaits" bigint,
	"woken_at" bigint,
	"revivals" integer,
	"priority" integer NOT NULL,
	"attempts" integer DEFAULT 0 NOT NULL,
	"lost_leases" integer DEFAULT 0 NOT NULL,
	"id" text COLLATE "C" PRIMARY KEY NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"state" text COLLATE "C" NOT NULL,
	"indexed_state" text COLLATE "C" GENERATED ALWAYS AS (CASE WHEN state NOT IN ('running', 'succeeded') OR (limit_key <> '' AND state = 'running') THEN state END) STORED,
	"lease" text COLLATE "C",
	"change_token" text,
	"name" text COLLATE "C" NOT NULL,
	"limit_key" text COLLATE "C" DEFAULT '' NOT NULL,
	"begun_key" text COLLATE "C" GENERATED ALWAYS AS (CASE WHEN limit_key <> '' AND finished_at IS NULL AND (started_at IS NOT NULL OR state = 'running') THEN limit_key END) STORED,
	"unique_key" text COLLATE "C",
	"live_unique_key" text COLLATE "C" GENERATED ALWAYS AS (CASE WHEN finished_at IS NULL THEN unique_key END) STORED,
	"idempotency_key" text COLLATE "C",
	"parent" text,
	"meta" text,
	"input" text,
	"result" text,
	"progress" text,
	"errors" text[]
);
--> statement-breakpoint
CREATE TABLE "millrace"."key_news" (
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."key_news_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"priority" integer NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"limit_key" text COLLATE "C" NOT NULL,
	CONSTRAINT "key_news_pkey" PRIMARY KEY("queue","slot")
);
--> statement-breakpoint
CREATE TABLE "millrace"."keys" (
	"turn" bigint NOT NULL,
	"opens_at" bigint,
	"priority" integer NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"limit_key" text COLLATE "C" NOT NULL,
	CONSTRAINT "keys_pkey" PRIMARY KEY("limit_key","queue")
);
--> statement-breakpoint
CREATE TABLE "millrace"."leases" (
	"due_at" bigint NOT NULL,
	"held" integer NOT NULL,
	"is_extended" boolean DEFAULT false NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"lease" text COLLATE "C" NOT NULL,
	"ids" text[] NOT NULL,
	CONSTRAINT "leases_pkey" PRIMARY KEY("lease","queue")
);
--> statement-breakpoint
CREATE TABLE "millrace"."outbox" (
	"queue" text COLLATE "C" NOT NULL,
	"id" text COLLATE "C" NOT NULL,
	"body" text NOT NULL,
	CONSTRAINT "outbox_pkey" PRIMARY KEY("queue","id")
);
--> statement-breakpoint
CREATE TABLE "millrace"."schedules" (
	"due_at" bigint,
	"is_declared" boolean NOT NULL,
	"name" text COLLATE "C" NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"revision" text NOT NULL,
	"state" text NOT NULL,
	CONSTRAINT "schedules_pkey" PRIMARY KEY("name","queue")
);
--> statement-breakpoint
CREATE TABLE "millrace"."starts" (
	"at" bigint NOT NULL,
	"total" bigint NOT NULL,
	"jobs" integer NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"limit_key" text COLLATE "C" NOT NULL,
	CONSTRAINT "starts_pkey" PRIMARY KEY("limit_key","queue","at")
);
--> statement-breakpoint
CREATE TABLE "millrace"."successes" (
	"due_at" bigint NOT NULL,
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."successes_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"queue" text COLLATE "C" NOT NULL,
	"ids" text[] NOT NULL,
	CONSTRAINT "successes_pkey" PRIMARY KEY("queue","due_at","slot")
);
--> statement-breakpoint
CREATE TABLE "millrace"."tallies" (
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."tallies_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"recent_at" bigint DEFAULT 0 NOT NULL,
	"claimed_at" bigint,
	"swept_at" bigint,
	"queue" text COLLATE "C" NOT NULL,
	"recent" jsonb DEFAULT '{}'::jsonb NOT NULL,
	"totals" jsonb DEFAULT '{}'::jsonb NOT NULL,
	"consumers" jsonb DEFAULT '{}'::jsonb NOT NULL,
	CONSTRAINT "tallies_pkey" PRIMARY KEY("queue","slot")
);
--> statement-breakpoint
CREATE INDEX "jobs_ready" ON "millrace"."jobs" USING btree ("queue","limit_key","priority","run_at","id") WHERE indexed_state = 'ready';--> statement-breakpoint
CREATE INDEX "jobs_due" ON "millrace"."jobs" USING btree ("queue","indexed_state","indexed_due_at") WHERE indexed_due_at IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_idempotency" ON "millrace"."jobs" USING btree ("queue","name","idempotency_key") WHERE idempotency_key IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_unique" ON "millrace"."jobs" USING btree ("queue","name","live_unique_key") WHERE live_unique_key IS NOT NULL;--> statement-breakpoint
CREATE INDEX "jobs_begun" ON "millrace"."jobs" USING btree ("begun_key","queue","indexed_state") WHERE begun_key IS NOT NULL;--> statement-breakpoint
CREATE INDEX "keys_line" ON "millrace"."keys" USING btree ("queue","priority","turn","limit_key") WHERE opens_at IS NULL;--> statement-breakpoint
CREATE INDEX "keys_asleep" ON "millrace"."keys" USING btree ("queue","opens_at") WHERE opens_at IS NOT NULL;--> statement-breakpoint
CREATE INDEX "leases_due" ON "millrace"."leases" USING btree ("queue","due_at");--> statement-breakpoint
CREATE INDEX "schedules_due" ON "millrace"."schedules" USING btree ("queue","due_at");--> statement-breakpoint
CREATE INDEX "schedules_declared" ON "millrace"."schedules" USING btree ("name") WHERE is_declared;--> statement-breakpoint
CREATE INDEX "starts_age" ON "millrace"."starts" USING btree ("queue","at") WHERE limit_key <> '';
--> statement-breakpoint
-- A job that an enqueue has been given, for the functions to pass around.
CREATE TYPE "millrace"."new_job" AS (place int, state text, due_at bigint, run_at bigint, expires_at bigint,
	id text, name text, priority int, idempotency_key text, keep_for bigint, meta text, input text,
	limit_key text, unique_key text, replaces boolean, max_wait bigint, parent text);
--> statement-breakpoint
-- Every job leaves dead index entries where claims look first, however large the table. Truncating
-- is off because it locks the table. Pages are left with room for each row's next two versions.
ALTER TABLE "millrace"."jobs" SET (fillfactor = 28,
	autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 2000,
	autovacuum_vacuum_cost_limit = 2000, autovacuum_analyze_scale_factor = 0.05,
	vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."counts" SET (fillfactor = 30, autovacuum_vacuum_scale_factor = 0,
	autovacuum_vacuum_threshold = 200, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."tallies" SET (fillfactor = 10, autovacuum_vacuum_scale_factor = 0,
	autovacuum_vacuum_threshold = 200, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."history" SET (autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
--> statement-breakpoint
-- Compressing a list of ids would cost more than writing it.
ALTER TABLE "millrace"."leases" ALTER "ids" SET STORAGE EXTERNAL, SET (fillfactor = 50,
	autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on,
	vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."successes" ALTER "ids" SET STORAGE EXTERNAL,
	SET (autovacuum_vacuum_scale_factor = 0.01, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."gates" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."keys" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."key_news" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."starts" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."outbox" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."entries" SET (autovacuum_vacuum_scale_factor = 0.01,
	autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on, vacuum_truncate = false);
