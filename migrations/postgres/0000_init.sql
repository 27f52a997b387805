-- functions: a140b8eb6e20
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
	"lease" text,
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
CREATE INDEX "jobs_ready" ON "millrace"."jobs" USING btree ("queue","priority","run_at","id") WHERE state = 'ready';--> statement-breakpoint
CREATE INDEX "jobs_due" ON "millrace"."jobs" USING btree ("queue","state","due_at") WHERE due_at IS NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_idempotency" ON "millrace"."jobs" USING btree ("queue","name","idempotency_key") WHERE idempotency_key IS NOT NULL;
--> statement-breakpoint
-- Every job leaves dead index entries where claims look first, however large the table. Truncating
-- is off because it locks the table.
ALTER TABLE "millrace"."jobs" SET (autovacuum_vacuum_scale_factor = 0.01, autovacuum_vacuum_threshold = 2000,
	autovacuum_vacuum_cost_limit = 2000, autovacuum_analyze_scale_factor = 0.05,
	vacuum_index_cleanup = on, vacuum_truncate = false);
--> statement-breakpoint
ALTER TABLE "millrace"."counts" SET (fillfactor = 30, autovacuum_vacuum_scale_factor = 0,
	autovacuum_vacuum_threshold = 200, vacuum_truncate = false);
