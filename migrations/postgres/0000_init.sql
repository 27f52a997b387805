-- functions: 27cca046857d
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
CREATE TABLE "millrace"."jobs" (
	"run_at" bigint NOT NULL,
	"due_at" bigint,
	"indexed_due_at" bigint GENERATED ALWAYS AS (CASE WHEN state NOT IN ('running', 'succeeded') THEN due_at END) STORED,
	"keep_for" bigint,
	"enqueued_at" bigint NOT NULL,
	"started_at" bigint,
	"finished_at" bigint,
	"priority" integer NOT NULL,
	"attempts" integer DEFAULT 0 NOT NULL,
	"lost_leases" integer DEFAULT 0 NOT NULL,
	"id" text COLLATE "C" PRIMARY KEY NOT NULL,
	"queue" text COLLATE "C" NOT NULL,
	"state" text COLLATE "C" NOT NULL,
	"indexed_state" text COLLATE "C" GENERATED ALWAYS AS (CASE WHEN state NOT IN ('running', 'succeeded') THEN state END) STORED,
	"lease" text COLLATE "C",
	"change_token" text,
	"name" text COLLATE "C" NOT NULL,
	"idempotency_key" text COLLATE "C",
	"meta" text,
	"input" text,
	"result" text,
	"progress" text,
	"errors" text[]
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
CREATE TABLE "millrace"."successes" (
	"due_at" bigint NOT NULL,
	"slot" bigint GENERATED ALWAYS AS IDENTITY (sequence name "millrace"."successes_slot_seq" INCREMENT BY 1 MINVALUE 1 MAXVALUE 9223372036854775807 START WITH 1 CACHE 1),
	"queue" text COLLATE "C" NOT NULL,
	"ids" text[] NOT NULL,
	CONSTRAINT "successes_pkey" PRIMARY KEY("queue","due_at","slot")
);
--> statement-breakpoint
CREATE INDEX "jobs_ready" ON "millrace"."jobs" USING btree ("queue","priority","run_at","id") WHERE indexed_state = 'ready';--> statement-breakpoint
CREATE INDEX "jobs_due" ON "millrace"."jobs" USING btree ("queue","indexed_state","indexed_due_at") WHERE indexed_due_at IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_idempotency" ON "millrace"."jobs" USING btree ("queue","name","idempotency_key") WHERE idempotency_key IS NOT NULL;--> statement-breakpoint
CREATE INDEX "leases_due" ON "millrace"."leases" USING btree ("queue","due_at");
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
-- Compressing a list of ids would cost more than writing it.
ALTER TABLE "millrace"."leases" ALTER "ids" SET STORAGE EXTERNAL, SET (fillfactor = 50,
	autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 200, vacuum_index_cleanup = on,
	vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."successes" ALTER "ids" SET STORAGE EXTERNAL,
	SET (autovacuum_vacuum_scale_factor = 0.01, vacuum_truncate = false);
