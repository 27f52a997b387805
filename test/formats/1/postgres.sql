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
CREATE INDEX "jobs_ready" ON "millrace"."jobs" USING btree ("queue","limit_key","priority","run_at","id") WHERE indexed_state = 'ready';
--> statement-breakpoint
CREATE INDEX "jobs_due" ON "millrace"."jobs" USING btree ("queue","indexed_state","indexed_due_at") WHERE indexed_due_at IS NOT NULL;
--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_idempotency" ON "millrace"."jobs" USING btree ("queue","name","idempotency_key") WHERE idempotency_key IS NOT NULL;
--> statement-breakpoint
CREATE UNIQUE INDEX "jobs_unique" ON "millrace"."jobs" USING btree ("queue","name","live_unique_key") WHERE live_unique_key IS NOT NULL;
--> statement-breakpoint
CREATE INDEX "jobs_begun" ON "millrace"."jobs" USING btree ("begun_key","queue","indexed_state") WHERE begun_key IS NOT NULL;
--> statement-breakpoint
CREATE INDEX "keys_line" ON "millrace"."keys" USING btree ("queue","priority","turn","limit_key") WHERE opens_at IS NULL;
--> statement-breakpoint
CREATE INDEX "keys_asleep" ON "millrace"."keys" USING btree ("queue","opens_at") WHERE opens_at IS NOT NULL;
--> statement-breakpoint
CREATE INDEX "leases_due" ON "millrace"."leases" USING btree ("queue","due_at");
--> statement-breakpoint
CREATE INDEX "schedules_due" ON "millrace"."schedules" USING btree ("queue","due_at");
--> statement-breakpoint
CREATE INDEX "schedules_declared" ON "millrace"."schedules" USING btree ("name") WHERE is_declared;
--> statement-breakpoint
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
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".announce(p_channel text, p_news text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF p_channel IS NOT NULL THEN PERFORM pg_notify(p_channel, p_news); END IF;
END $$;
--> statement-breakpoint
-- Bulk data comes as one array for each column, cut off where its last value starts to repeat.
CREATE OR REPLACE FUNCTION "millrace".cell(p_column anyarray, p_place int)
RETURNS anyelement LANGUAGE sql IMMUTABLE AS $$
  SELECT p_column[least(p_place, cardinality(p_column))]
$$;
--> statement-breakpoint
-- Waits for any call that is claiming under this lease: a repeat can arrive while the first try is
-- still running, and must see what that did. Gives back p_now, so that nothing can start before it.
CREATE OR REPLACE FUNCTION "millrace".take_turn(p_now bigint, p_lease text)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace claim ' || p_lease, 0));
  RETURN p_now;
END $$;
--> statement-breakpoint
-- Five fields, each after a control character, which no id, name or JSON text holds. Escaping them
-- into JSON would be a quarter of the cost of a claim. The last field is empty for most jobs.
CREATE OR REPLACE FUNCTION "millrace".packed(
  p_id text, p_name text, p_input text, p_enqueued_at bigint,
  p_meta text, p_attempts int, p_lost_leases int, p_keep_for bigint, p_key text, p_expires_at bigint,
  p_parent text, p_revivals int, p_ready_at bigint)
RETURNS text LANGUAGE sql STABLE AS $$
  SELECT concat_ws(chr(31), '', p_id, p_name, coalesce(p_input, ''), p_enqueued_at,
    CASE WHEN p_meta IS NULL AND p_attempts = 0 AND p_lost_leases = 0 AND p_keep_for IS NULL
        AND p_key = '' AND p_expires_at IS NULL AND p_parent IS NULL AND p_revivals IS NULL
        AND p_ready_at <= p_enqueued_at THEN ''
      ELSE json_build_array(p_meta, p_attempts, p_lost_leases, p_keep_for, p_key, p_expires_at,
        p_parent, p_revivals, p_ready_at)::text END)
$$;
--> statement-breakpoint
-- Locks as many of the first jobs with no key as fit, and packs them.
CREATE OR REPLACE FUNCTION "millrace".lock_keyless(
  p_queue text, p_limit int, p_max_bytes float8, OUT places tid[], OUT ids text[], OUT claimed text)
LANGUAGE plpgsql AS $$
BEGIN
  SELECT array_agg(ctid), array_agg(id),
    string_agg("millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, '', expires_at,
      parent, revivals, greatest(run_at, woken_at)), '')
  INTO places, ids, claimed
  FROM (
    SELECT *, row_number() OVER line AS place, sum(octet_length(input)) OVER line AS bytes
    FROM (
      SELECT ctid, id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at, expires_at, parent, revivals,
        run_at, woken_at
      FROM "millrace".jobs WHERE queue = p_queue AND limit_key = '' AND indexed_state = 'ready'
      ORDER BY priority, run_at, id LIMIT p_limit FOR UPDATE SKIP LOCKED) AS locked
    WINDOW line AS (ROWS UNBOUNDED PRECEDING)) AS lined_up
  WHERE place = 1 OR coalesce(bytes, 0) <= p_max_bytes;
END $$;
--> statement-breakpoint
-- The same for chosen jobs, of which those that fit are the first.
CREATE OR REPLACE FUNCTION "millrace".lock_chosen(
  p_chosen text[], p_max_bytes float8, OUT places tid[], OUT ids text[], OUT claimed text)
LANGUAGE plpgsql AS $$
BEGIN
  SELECT array_agg(ctid), array_agg(id), string_agg(
    "millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, limit_key, expires_at,
      parent, revivals, greatest(run_at, woken_at)),
    '' ORDER BY priority, run_at, id)
  INTO places, ids, claimed
  FROM (
    SELECT job.*, row_number() OVER line AS place, sum(octet_length(input)) OVER line AS bytes
    FROM unnest(p_chosen) WITH ORDINALITY AS chosen (id, rank), LATERAL (
      SELECT ctid, * FROM "millrace".jobs WHERE id = chosen.id AND state = 'ready' FOR UPDATE SKIP LOCKED) AS job
    WINDOW line AS (ORDER BY rank ROWS UNBOUNDED PRECEDING)) AS lined_up
  WHERE place = 1 OR coalesce(bytes, 0) <= p_max_bytes;
END $$;
--> statement-breakpoint
-- Returns JSON, followed by the packed jobs.
-- p_refused is the result of settle(), and is an argument so that settle() is sure to run first.
CREATE OR REPLACE FUNCTION "millrace".claim(
  p_now bigint, p_queue text, p_lease text, p_after text, p_lease_for bigint, p_limit int, p_max_bytes float8,
  p_limits jsonb, p_ready_limit int, p_strict_ready_limit int, p_is_real_time boolean,
  p_consumer text, p_consumer_kept bigint, p_refused json)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  ids text[] := "millrace".ids_of_lease(p_queue, p_lease);
  places tid[];
  claimed text;
  gate "millrace".gates;
  overdue tid[];
  expired text[];
  chosen text[];
  locked record;
  next_due bigint;
BEGIN
  IF p_after IS NOT NULL THEN
    PERFORM "millrace".take_turn(p_now, p_after);
    -- Either it found no jobs, or it has been overtaken and must still get the first of them.
    IF "millrace".ids_of_lease(p_queue, p_after) IS NULL THEN p_limit := 0; END IF;
  END IF;

  IF ids IS NOT NULL THEN
    WITH renewed AS (
      UPDATE "millrace".jobs SET due_at = greatest(due_at, p_now + p_lease_for)
      WHERE id = ANY (ids) AND lease = p_lease AND state = 'running' RETURNING *)
    SELECT string_agg(
      "millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, limit_key, expires_at,
      parent, revivals, greatest(run_at, woken_at)), '')
    INTO claimed FROM (SELECT * FROM renewed ORDER BY priority, run_at, id) AS lined_up;
    PERFORM "millrace".update_lease(p_queue, p_lease, 0, true);
  END IF;

  gate := "millrace".enter_gate(p_queue, p_limits);
  -- A rate must count from now, and not from before the waits for locks.
  IF gate.queue IS NOT NULL AND p_is_real_time THEN
    p_now := greatest(p_now, "millrace".checked_now("millrace".millrace_version(), NULL, clock_timestamp()));
  END IF;
  PERFORM "millrace".ready_what_is_due(p_now, p_queue, p_ready_limit,
    CASE gate.per_key WHEN 1 THEN p_strict_ready_limit ELSE p_ready_limit END);
  -- That may have readied a key's job.
  IF gate.queue IS NULL THEN gate := "millrace".enter_gate(p_queue, p_limits); END IF;
  IF claimed IS NOT NULL OR gate.is_paused THEN p_limit := 0; END IF;

  IF p_limit > 0 THEN
    overdue := "millrace".lock_due(p_now, p_queue, 'ready', p_limit);
    IF overdue <> '{}' THEN expired := ARRAY(SELECT id FROM "millrace".jobs WHERE ctid = ANY (overdue)); END IF;
  END IF;
  IF gate.queue IS NOT NULL THEN
    gate.turn := "millrace".line_up_keys(gate);
    PERFORM "millrace".wake_keys(p_queue, p_now, p_ready_limit);
    p_limit := least(p_limit, "millrace".free_slots(gate),
      ("millrace".rate_state(p_now, p_queue, '', gate.rate_limit, gate.rate_per)).room);
    -- Even when it may take none, so as to clear the front of the line.
    chosen := "millrace".in_rounds(p_now, gate, CASE WHEN expired IS NULL THEN greatest(p_limit, 0) ELSE 0 END);
  END IF;

  IF expired IS NOT NULL OR p_limit > 0 THEN
    -- Assigned and not selected from, which would copy all the jobs once more.
    IF coalesce(expired, chosen) IS NULL THEN locked := "millrace".lock_keyless(p_queue, p_limit, p_max_bytes);
    ELSE locked := "millrace".lock_chosen(coalesce(expired, chosen), p_max_bytes);
    END IF;
    places := locked.places;
    ids := locked.ids;
    claimed := locked.claimed;
  END IF;

  IF places IS NOT NULL THEN
    UPDATE "millrace".jobs
    SET state = 'running', lease = p_lease, due_at = p_now + p_lease_for, started_at = p_now
    WHERE ctid = ANY (places);
    INSERT INTO "millrace".leases (queue, lease, due_at, held, ids)
    VALUES (p_queue, p_lease, p_now + p_lease_for, cardinality(ids), ids);
    PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(places));
    IF p_consumer IS NOT NULL THEN PERFORM "millrace".note_consumer(p_now, p_queue, p_consumer, p_consumer_kept, true); END IF;
  END IF;

  IF places IS NOT NULL AND expired IS NULL AND gate.rate_limit IS NOT NULL THEN
    PERFORM "millrace".record_starts(p_now, p_queue, '', cardinality(places));
  END IF;
  IF places IS NOT NULL AND cardinality(chosen) > 0 THEN
    PERFORM "millrace".end_turns(p_now, gate, ids);
  ELSIF places IS NOT NULL AND expired IS NULL AND gate.job_limit IS NULL AND gate.rate_limit IS NULL THEN
    -- Going on from the last job spares a second pass over the dead entries at the head of the index.
    SELECT least(job.run_at, p_now) INTO next_due FROM "millrace".jobs AS last, LATERAL (
      SELECT run_at FROM "millrace".ready_jobs(p_queue, '')
      WHERE (priority, run_at, id) > (last.priority, last.run_at, last.id)
      ORDER BY priority, run_at, id LIMIT 1) AS job
    WHERE last.id = ids[cardinality(ids)];
  END IF;

  RETURN concat("millrace".outlook(p_now, p_queue, next_due) || jsonb_build_object(
    'refused', coalesce(p_refused, '[]'), 'isPaused', gate.is_paused IS TRUE,
    'hasRate', coalesce(gate.rate_limit, gate.key_rate_limit) IS NOT NULL), claimed);
END $$;
--> statement-breakpoint
-- Every call starts here, so checking the schema's version costs no round trip.
CREATE OR REPLACE FUNCTION "millrace".checked_now(p_version int, p_replacement bigint, p_clock timestamptz)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF p_version <> "millrace".millrace_version() THEN
    RAISE EXCEPTION 'Millrace needs schema version %', p_version;
  END IF;
  RETURN coalesce(p_replacement, floor(date_part('epoch', p_clock) * 1000)::bigint);
END $$;
--> statement-breakpoint
-- Each of these returns what its token has changed, in this call or in an earlier try.

CREATE OR REPLACE FUNCTION "millrace".cancel(
  p_now bigint, p_queue text, p_channel text, p_ids text[], p_token text, p_keep_for bigint, p_notice_prefix text)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  live text[] := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND finished_at IS NULL
      AND change_token IS DISTINCT FROM p_token
    ORDER BY id FOR UPDATE);
  batch record;
BEGIN
  INSERT INTO "millrace".outbox (queue, id, body)
  SELECT p_queue, p_notice_prefix || id,
    json_build_object('cancelled', id, 'parent', parent, 'hasJournal', revivals IS NOT NULL)::text
  FROM "millrace".jobs WHERE id = ANY (live) AND (parent IS NOT NULL OR revivals IS NOT NULL)
  ON CONFLICT DO NOTHING;

  FOR batch IN
    SELECT state, CASE state WHEN 'running' THEN lease END AS held_by, array_agg(id) AS ids,
      array_agg(id) FILTER (WHERE begun_key IS NOT NULL) AS holding_keys
    FROM "millrace".jobs WHERE id = ANY (live) GROUP BY 1, 2 ORDER BY 2
  LOOP
    UPDATE "millrace".jobs SET state = 'cancelled', lease = NULL, change_token = p_token,
      finished_at = p_now, due_at = p_now + p_keep_for
    WHERE id = ANY (batch.ids);
    IF batch.state = 'running' THEN
      PERFORM "millrace".update_lease(p_queue, batch.held_by, cardinality(batch.ids), false);
      PERFORM "millrace".announce(p_channel, 'cancelled ' || id) FROM unnest(batch.ids) AS id;
      PERFORM "millrace".announce(p_channel, p_queue);
    ELSIF batch.holding_keys IS NOT NULL THEN
      -- Their keys may have been waiting for them.
      PERFORM "millrace".note_keys(p_queue, batch.holding_keys), "millrace".announce(p_channel, p_queue);
    END IF;
    PERFORM "millrace".count_move(p_queue, batch.state, 'cancelled', cardinality(batch.ids));
  END LOOP;
  IF live <> '{}' THEN PERFORM "millrace".tally(p_now, p_queue, jsonb_build_object('cancelled', cardinality(live))); END IF;
  RETURN json_build_object(
    'ids', ARRAY(SELECT id FROM "millrace".jobs WHERE id = ANY (p_ids) AND change_token = p_token ORDER BY id),
    'hasOutbox', EXISTS (SELECT FROM "millrace".outbox WHERE queue = p_queue));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".revive(
  p_now bigint, p_queue text, p_channel text, p_ids text[], p_token text, p_from text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  batch record;
  revived text[] := '{}';
BEGIN
  -- Jobs with a unique key go one by one, since a live job may hold it.
  FOR batch IN
    SELECT state, array_agg(id) AS ids FROM (
      SELECT id, state, unique_key FROM "millrace".jobs
      WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state = ANY (p_from)
        AND change_token IS DISTINCT FROM p_token
      ORDER BY id FOR UPDATE) AS locked
    GROUP BY state, CASE WHEN unique_key IS NOT NULL THEN id END ORDER BY min(id)
  LOOP
    BEGIN
      UPDATE "millrace".jobs SET state = 'ready', lease = NULL, change_token = p_token,
        attempts = 0, lost_leases = 0, progress = NULL, run_at = p_now, due_at = NULL, expires_at = NULL,
        started_at = NULL, finished_at = NULL, revivals = revivals + 1
      WHERE id = ANY (batch.ids);
      PERFORM "millrace".count_move(p_queue, batch.state, 'ready', cardinality(batch.ids));
      revived := revived || batch.ids;
    EXCEPTION WHEN unique_violation THEN NULL;
    END;
  END LOOP;
  IF revived <> '{}' THEN
    PERFORM "millrace".note_keys(p_queue, revived), "millrace".announce(p_channel, p_queue);
  END IF;
  RETURN to_json(ARRAY(
    SELECT id FROM "millrace".jobs WHERE id = ANY (p_ids) AND change_token = p_token ORDER BY id));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".amend(
  p_now bigint, p_queue text, p_channel text, p_id text, p_token text,
  p_priority int, p_run_at bigint, p_delay bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  job record;
BEGIN
  SELECT queue, state, change_token INTO job FROM "millrace".jobs WHERE id = p_id FOR UPDATE;
  IF NOT FOUND OR job.queue <> p_queue THEN RETURN false; END IF;
  IF job.change_token = p_token THEN RETURN true; END IF;
  IF job.state NOT IN ('scheduled', 'ready') THEN RETURN false; END IF;

  UPDATE "millrace".jobs SET change_token = p_token, priority = coalesce(p_priority, priority),
    run_at = coalesce(p_run_at, p_now + p_delay, run_at)
  WHERE id = p_id;
  PERFORM "millrace".requeue(p_now, p_queue, ARRAY[p_id]), "millrace".announce(p_channel, p_queue);
  RETURN true;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".purge(p_now bigint, p_queue text, p_ids text[])
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  deleted int;
BEGIN
  DELETE FROM "millrace".jobs
  WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state = 'dead';
  GET DIAGNOSTICS deleted = ROW_COUNT;
  PERFORM "millrace".recount(p_queue, 'dead', -deleted);
  RETURN deleted;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".recount(p_queue text, p_state text, p_change bigint)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  free_slot bigint;
BEGIN
  IF p_change = 0 THEN RETURN; END IF;
  -- At a stricter level, locking a row that has changed would fail the app's transaction.
  IF current_setting('transaction_isolation') = 'read committed' THEN
    SELECT slot INTO free_slot FROM "millrace".counts
    WHERE queue = p_queue AND state = p_state LIMIT 1 FOR UPDATE SKIP LOCKED;
  END IF;
  IF free_slot IS NULL THEN
    INSERT INTO "millrace".counts (queue, state, jobs) VALUES (p_queue, p_state, p_change);
  ELSE
    UPDATE "millrace".counts SET jobs = jobs + p_change
    WHERE queue = p_queue AND state = p_state AND slot = free_slot;
  END IF;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".count_move(p_queue text, p_from text, p_to text, p_jobs bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".recount(p_queue, p_from, -p_jobs), "millrace".recount(p_queue, p_to, p_jobs);
END $$;
--> statement-breakpoint
-- Folds a queue's rows into one for each state, once there are more than busy writers need.
-- Returns whether it had to leave some.
CREATE OR REPLACE FUNCTION "millrace".fold_counts(p_queue text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  slots bigint[];
BEGIN
  PERFORM FROM "millrace".counts WHERE queue = p_queue OFFSET 50 LIMIT 1;
  IF NOT FOUND THEN RETURN false; END IF;
  slots := ARRAY(
    SELECT slot FROM "millrace".counts WHERE queue = p_queue LIMIT 10000 FOR UPDATE SKIP LOCKED);
  WITH folded AS (
    DELETE FROM "millrace".counts WHERE queue = p_queue AND slot = ANY (slots) RETURNING state, jobs)
  INSERT INTO "millrace".counts (queue, state, jobs)
  SELECT p_queue, state, sum(jobs) FROM folded GROUP BY state;
  RETURN cardinality(slots) = 10000;
END $$;
--> statement-breakpoint
-- Locks the first jobs whose time in this state is up, passing over those that another call has.
-- A locked row stays where it is, so it is found again by its place and not through an index.
CREATE OR REPLACE FUNCTION "millrace".lock_due(p_now bigint, p_queue text, p_state text, p_limit int)
RETURNS tid[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT ctid FROM "millrace".jobs
    WHERE queue = p_queue AND indexed_state = p_state AND indexed_due_at <= p_now
    ORDER BY indexed_due_at LIMIT p_limit FOR UPDATE SKIP LOCKED);
END $$;
--> statement-breakpoint
-- Readies locked jobs that are scheduled, or else waiting.
CREATE OR REPLACE FUNCTION "millrace".make_ready(p_now bigint, p_queue text, p_from text, p_places tid[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  keyed text[];
BEGIN
  IF cardinality(p_places) = 0 THEN RETURN; END IF;
  WITH readied AS (
    UPDATE "millrace".jobs SET state = 'ready', due_at = expires_at,
      woken_at = CASE p_from WHEN 'waiting' THEN least(due_at, p_now) ELSE woken_at END
    WHERE ctid = ANY (p_places) RETURNING id, limit_key)
  SELECT array_agg(id) INTO keyed FROM readied WHERE limit_key <> '';
  PERFORM "millrace".note_keys(p_queue, keyed);
  PERFORM "millrace".count_move(p_queue, p_from, 'ready', cardinality(p_places));
END $$;
--> statement-breakpoint
-- Readies scheduled and waiting jobs that are due, and jobs whose lease has run out. Counts the last.
-- Enter the gate first, or another call could ready a key's later job while this one has not committed.
CREATE OR REPLACE FUNCTION "millrace".ready_what_is_due(p_now bigint, p_queue text, p_limit int, p_due_limit int)
RETURNS int LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".make_ready(p_now, p_queue, 'scheduled', "millrace".lock_due(p_now, p_queue, 'scheduled', p_due_limit));
  PERFORM "millrace".make_ready(p_now, p_queue, 'waiting', "millrace".lock_due(p_now, p_queue, 'waiting', p_limit));
  RETURN "millrace".recover(p_now, p_queue, p_limit);
END $$;
--> statement-breakpoint
-- An enqueue's arguments as rows. It is inlined into the statements that call it. p_extras holds the
-- fields that most jobs lack.
CREATE OR REPLACE FUNCTION "millrace".new_jobs(
  p_now bigint, p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[], p_extras jsonb[])
RETURNS SETOF "millrace".new_job LANGUAGE sql IMMUTABLE AS $$
  SELECT place, CASE WHEN run_at > p_now AND (expires_at > p_now) IS NOT FALSE THEN 'scheduled' ELSE 'ready' END,
    CASE WHEN run_at > p_now THEN least(run_at, expires_at) ELSE expires_at END, run_at, expires_at,
    p_ids[place], "millrace".cell(p_names, place), "millrace".cell(p_priorities, place),
    "millrace".cell(p_keys, place), "millrace".cell(p_keep_fors, place),
    "millrace".cell(p_metas, place), p_inputs[place], coalesce(extras ->> 'key', ''),
    extras #>> '{unique,key}', (extras #>> '{unique,replaces}')::boolean, (extras #>> '{unique,maxWait}')::bigint,
    extras ->> 'parent'
  FROM (
    SELECT *, coalesce((extras ->> 'expiresAt')::bigint, run_at + (extras ->> 'expiresIn')::bigint) AS expires_at
    FROM (
      SELECT place, "millrace".cell(p_extras, place) AS extras,
        coalesce("millrace".cell(p_run_ats, place), p_now + "millrace".cell(p_delays, place)) AS run_at
      FROM (SELECT generate_series(1, cardinality(p_ids)) AS place) AS places OFFSET 0) AS timing) AS expiry
$$;
--> statement-breakpoint
-- Returns an object that maps each job which was not stored to the holder of its key. No two of the
-- jobs share one. With p_only, the other jobs are left out.
CREATE OR REPLACE FUNCTION "millrace".enqueue(
  p_now bigint, p_queue text, p_channel text, p_only text[],
  p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[], p_extras jsonb[])
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  stored bigint;
  scheduled bigint;
  keyed text[];
  alike "millrace".new_job;
  rival record;
  holders jsonb := '{}';
  found_now jsonb;
  replaced text[];
BEGIN
  -- Jobs that differ only in id and input can conflict only with a repeat of their own call, and go in
  -- at half the cost. Few are not worth the subtransaction.
  IF cardinality(p_ids) >= 100 AND p_only IS NULL AND p_keys = '{null}' AND p_extras = '{null}'
    AND 1 = ALL (ARRAY[cardinality(p_names), cardinality(p_priorities), cardinality(p_run_ats),
      cardinality(p_delays), cardinality(p_keep_fors), cardinality(p_metas)])
  THEN
    SELECT * INTO alike FROM "millrace".new_jobs(p_now, p_ids[:1], p_names, p_priorities, p_run_ats,
      p_delays, p_keys, p_keep_fors, p_metas, p_inputs, p_extras);
    BEGIN
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, name, priority, keep_for, meta, id, input)
      SELECT p_queue, p_now, alike.state, alike.due_at, alike.run_at, alike.name, alike.priority,
        alike.keep_for, alike.meta, unnest(p_ids), unnest(p_inputs);
      PERFORM "millrace".recount(p_queue, alike.state, cardinality(p_ids)), "millrace".announce(p_channel, p_queue),
        "millrace".tally(p_now, p_queue, jsonb_build_object('enqueued', cardinality(p_ids)));
      RETURN holders;
    EXCEPTION WHEN unique_violation THEN NULL;
    END;
  END IF;

  LOOP
    WITH inserted AS (
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, expires_at,
        id, name, priority, idempotency_key, keep_for, meta, input, limit_key, unique_key, parent)
      SELECT p_queue, p_now, state, due_at, run_at, expires_at,
        id, name, priority, idempotency_key, keep_for, meta, input, limit_key, unique_key, parent
      FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
        p_keep_fors, p_metas, p_inputs, p_extras)
      WHERE p_only IS NULL OR id IN (SELECT unnest(p_only))
      -- Calls that share keys take them in one order, so only a second pass can deadlock.
      ORDER BY idempotency_key COLLATE "C", unique_key COLLATE "C", name COLLATE "C", place
      ON CONFLICT DO NOTHING
      RETURNING id, state, limit_key)
    SELECT count(*), count(*) FILTER (WHERE state = 'scheduled'),
      array_agg(id) FILTER (WHERE limit_key <> '' AND state = 'ready')
    INTO stored, scheduled, keyed FROM inserted;

    PERFORM "millrace".recount(p_queue, 'ready', stored - scheduled),
      "millrace".recount(p_queue, 'scheduled', scheduled), "millrace".note_keys(p_queue, keyed);
    IF stored > 0 THEN
      PERFORM "millrace".announce(p_channel, p_queue), "millrace".tally(p_now, p_queue, jsonb_build_object('enqueued', stored));
    END IF;
    IF stored = cardinality(coalesce(p_only, p_ids)) THEN RETURN holders; END IF;

    -- p_only becomes the jobs whose holder has gone since the insert, which must not go with it.
    SELECT jsonb_object_agg(id, holder) FILTER (WHERE holder IS NOT NULL),
      coalesce(array_agg(id) FILTER (WHERE holder IS NULL), '{}'), array_agg(holder) FILTER (WHERE replaces)
    INTO found_now, p_only, replaced
    FROM (
      SELECT id, replaces, coalesce(
        (SELECT id FROM "millrace".jobs
          WHERE queue = p_queue AND name = given.name AND idempotency_key = given.idempotency_key),
        (SELECT id FROM "millrace".jobs
          WHERE queue = p_queue AND name = given.name AND live_unique_key = given.unique_key)) AS holder
      FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
        p_keep_fors, p_metas, p_inputs, p_extras) AS given
      WHERE coalesce(idempotency_key, unique_key) IS NOT NULL
        AND (p_only IS NULL OR id IN (SELECT unnest(p_only)))
        AND NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.id OFFSET 0) OFFSET 0) AS unstored;
    holders := holders || coalesce(found_now, '{}');

    IF replaced IS NOT NULL THEN
      -- By id, as a settle locks them.
      replaced := ARRAY(SELECT id FROM "millrace".jobs
        WHERE id = ANY (replaced) AND finished_at IS NULL ORDER BY id FOR UPDATE);
      FOR rival IN
        SELECT given, found_now ->> given.id AS holder, found_now ->> given.id IN (SELECT unnest(replaced)) AS is_live
        FROM unnest(ARRAY(SELECT each FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats,
          p_delays, p_keys, p_keep_fors, p_metas, p_inputs, p_extras) AS each)) AS given
        WHERE given.replaces AND found_now ? given.id
      LOOP
        IF rival.is_live THEN
          PERFORM "millrace".replace_holder(p_now, rival.holder, rival.given);
        ELSE
          holders := holders - (rival.given).id;
          p_only := p_only || (rival.given).id;
        END IF;
      END LOOP;
      PERFORM "millrace".requeue(p_now, p_queue, replaced), "millrace".announce(p_channel, p_queue);
    END IF;
    IF p_only = '{}' THEN RETURN holders; END IF;
  END LOOP;
END $$;
--> statement-breakpoint
-- Where limits or keys apply, claims take turns. This stores what the caller declares, if anything, and
-- returns the queue's gate, locked. Later statements see all that the claim before did, which one statement
-- that both locked and counted would not. For any other queue it locks nothing, and returns NULL.
--
-- Whoever holds the lock must not wait for a job or a lease.
CREATE OR REPLACE FUNCTION "millrace".enter_gate(p_queue text, p_declared jsonb)
RETURNS "millrace".gates LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  changed "millrace".gates;
BEGIN
  IF coalesce(p_declared, '{}') = '{}' AND NOT EXISTS (SELECT FROM "millrace".key_news WHERE queue = p_queue)
    AND NOT EXISTS (SELECT FROM "millrace".gates WHERE queue = p_queue
      AND (is_paused OR declared <> '{}' OR overrides <> '{}'
        OR EXISTS (SELECT FROM "millrace".keys WHERE queue = p_queue AND opens_at IS NULL)
        OR EXISTS (SELECT FROM "millrace".keys WHERE queue = p_queue AND opens_at IS NOT NULL)))
  THEN
    RETURN NULL;
  END IF;
  -- An update and not only a lock, so that at a stricter isolation level a stale claim fails.
  INSERT INTO "millrace".gates AS old (queue, declared) VALUES (p_queue, coalesce(p_declared, '{}'))
  ON CONFLICT (queue) DO UPDATE SET turn = old.turn + 1 RETURNING * INTO gate;
  IF gate.declared <> p_declared THEN
    UPDATE "millrace".gates SET declared = p_declared WHERE queue = p_queue RETURNING * INTO changed;
    PERFORM "millrace".wake_keys_if_changed(gate, changed);
    RETURN changed;
  END IF;
  RETURN gate;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".configure(
  p_now bigint, p_queue text, p_channel text, p_is_paused boolean, p_overrides jsonb)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  changed "millrace".gates;
BEGIN
  INSERT INTO "millrace".gates (queue) VALUES (p_queue) ON CONFLICT DO NOTHING;
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue FOR UPDATE;
  UPDATE "millrace".gates SET is_paused = coalesce(p_is_paused, is_paused),
    overrides = CASE WHEN p_overrides = 'null' THEN '{}' ELSE overrides || coalesce(p_overrides, '{}') END
  WHERE queue = p_queue RETURNING * INTO changed;
  PERFORM "millrace".wake_keys_if_changed(gate, changed), "millrace".announce(p_channel, p_queue);
  RETURN true;
END $$;
--> statement-breakpoint
-- How many more jobs the queue's limit lets run. NULL if it has none.
CREATE OR REPLACE FUNCTION "millrace".free_slots(p_gate "millrace".gates)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF p_gate.job_limit IS NULL THEN RETURN NULL; END IF;
  RETURN p_gate.job_limit - (SELECT coalesce(sum(held), 0) FROM "millrace".leases WHERE queue = p_gate.queue);
END $$;
--> statement-breakpoint
-- Keys fell asleep under the old limits.
CREATE OR REPLACE FUNCTION "millrace".wake_keys_if_changed(p_old "millrace".gates, p_new "millrace".gates)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF (p_old.per_key, p_old.key_rate_limit, p_old.key_rate_per)
    IS DISTINCT FROM (p_new.per_key, p_new.key_rate_limit, p_new.key_rate_per)
  THEN
    PERFORM "millrace".wake_keys(p_new.queue, "millrace".never(), NULL);
  END IF;
END $$;
--> statement-breakpoint
-- "IN (...) IS TRUE" is hashed once, where a bare IN becomes a join that may rescan its list for each row.

-- Each entry comes with its job and lease. Returns the refusals.
CREATE OR REPLACE FUNCTION "millrace".save(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_names text[], p_bodies text[], p_sends json)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  -- Each as its id and lease. Locked by id, as a settle locks them.
  held text[];
  to_mark text[];
BEGIN
  SELECT array_agg(id || ' ' || lease),
    array_agg(id) FILTER (WHERE revivals IS NULL OR lost_leases > 0 OR expires_at IS NOT NULL)
  INTO held, to_mark FROM (
    SELECT id, lease, revivals, lost_leases, expires_at FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state = 'running' AND started_at IS NOT NULL
      AND (id || ' ' || lease IN (SELECT id || ' ' || lease FROM unnest(p_ids, p_leases) AS each (id, lease))) IS TRUE
    ORDER BY id FOR NO KEY UPDATE) AS locked;
  IF to_mark IS NOT NULL THEN
    UPDATE "millrace".jobs SET revivals = coalesce(revivals, 0), lost_leases = 0, expires_at = NULL
    WHERE id = ANY (to_mark);
  END IF;
  IF p_sends IS NOT NULL THEN PERFORM "millrace".post(p_queue, p_sends); END IF;

  INSERT INTO "millrace".entries (at, job_id, name, body)
  SELECT p_now, id, name, body FROM unnest(p_ids, p_leases, p_names, p_bodies) AS each (id, lease, name, body)
  WHERE (id || ' ' || lease IN (SELECT unnest(held))) IS TRUE
  ON CONFLICT DO NOTHING;

  IF cardinality(held) = cardinality(p_ids) THEN RETURN '[]'; END IF;
  RETURN (
    SELECT coalesce(json_agg(json_build_object('id', id, 'lease', lease, 'reason', coalesce((
      SELECT CASE WHEN state = 'cancelled' THEN 'cancelled'
        WHEN state = 'running' AND job.lease = refused.lease AND started_at IS NULL THEN 'replaced' END
      FROM "millrace".jobs AS job WHERE job.id = refused.id), 'lost'))), '[]')
    FROM (
      SELECT DISTINCT id, lease FROM unnest(p_ids, p_leases) AS each (id, lease)
      WHERE id || ' ' || lease NOT IN (SELECT unnest(held))) AS refused);
END $$;
--> statement-breakpoint
-- Fails a commit that must do nothing. It leads the app's statements, so that a repeat waits for the first
-- try and does not run into its rows. It follows them too, and locks the job only then: they may be slow,
-- and its lease must be renewed meanwhile.
CREATE OR REPLACE FUNCTION "millrace".fence(
  p_now bigint, p_queue text, p_id text, p_lease text, p_name text, p_locks boolean, p_fault text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace commit ' || p_id || p_lease, 0));
  IF p_locks THEN PERFORM FROM "millrace".jobs WHERE id = p_id FOR NO KEY UPDATE; END IF;
  PERFORM FROM "millrace".jobs
  WHERE id = p_id AND queue IS NOT DISTINCT FROM p_queue AND lease = p_lease AND state = 'running'
    AND started_at IS NOT NULL AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = p_id AND name = p_name);
  IF NOT FOUND THEN RAISE EXCEPTION '%', p_fault; END IF;
  RETURN true;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".read_journal(
  p_now bigint, p_ids text[], p_after text, p_limit int, p_max_bytes float8)
RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_build_object('found', count(*), 'rows', coalesce(
      json_agg(json_build_array(job_id, name, at, body) ORDER BY place)
        FILTER (WHERE place = 1 OR (bytes <= p_max_bytes AND place <= p_limit)), '[]'))
    FROM (
      SELECT *, row_number() OVER line AS place, sum(octet_length(body)) OVER line AS bytes
      FROM (
        SELECT * FROM "millrace".entries WHERE job_id = ANY (p_ids) AND (job_id, name) > (p_ids[1], p_after)
        ORDER BY job_id, name LIMIT p_limit + 1) AS first
      WINDOW line AS (ORDER BY job_id, name ROWS UNBOUNDED PRECEDING)) AS lined_up);
END $$;
--> statement-breakpoint
-- Readies those of some jobs that have the mail they wait for.
CREATE OR REPLACE FUNCTION "millrace".ready_if_mailed(p_now bigint, p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".make_ready(p_now, p_queue, 'waiting', ARRAY(
    SELECT ctid FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'waiting' AND mail >= awaits FOR UPDATE));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".deliver(
  p_now bigint, p_queue text, p_channel text, p_only_live boolean,
  p_ids text[], p_names text[], p_weights bigint[], p_bodies text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  open text[] := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state <> 'succeeded'
      AND (finished_at IS NULL OR NOT p_only_live)
    ORDER BY id FOR NO KEY UPDATE);
  added record;
  has_ready boolean;
BEGIN
  FOR added IN
    WITH stored AS (
      INSERT INTO "millrace".entries (at, job_id, name, body)
      SELECT p_now, id, name, body FROM unnest(p_ids, p_names, p_bodies) AS each (id, name, body)
      WHERE (id IN (SELECT unnest(open))) IS TRUE
      ON CONFLICT DO NOTHING RETURNING job_id, name)
    SELECT job_id, sum((weights ->> name)::bigint) AS weight
    FROM stored, (SELECT jsonb_object(p_names, p_weights::text[]) AS weights OFFSET 0) AS by_name GROUP BY job_id
  LOOP
    UPDATE "millrace".jobs SET revivals = coalesce(revivals, 0), mail = coalesce(mail, 0) + added.weight
    WHERE id = added.job_id;
  END LOOP;
  PERFORM "millrace".ready_if_mailed(p_now, p_queue, open);
  has_ready := EXISTS (SELECT FROM "millrace".jobs WHERE id = ANY (open) AND state = 'ready');
  IF has_ready THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
  RETURN json_build_object('hasReady', has_ready, 'missed', ARRAY(
    SELECT name FROM unnest(p_ids, p_names) AS each (id, name)
    WHERE id NOT IN (SELECT unnest(open))
      AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = each.id AND name = each.name OFFSET 0)));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".delete_journal()
RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".entries WHERE job_id = OLD.id;
  RETURN NULL;
END $$;
--> statement-breakpoint
CREATE OR REPLACE TRIGGER delete_journal AFTER DELETE ON "millrace".jobs
FOR EACH ROW WHEN (OLD.revivals IS NOT NULL) EXECUTE FUNCTION "millrace".delete_journal();
--> statement-breakpoint
-- Only the holder of a queue's gate writes to its line of keys. Whatever readies a job leaves news of
-- its key instead, which waits for no lock and holds none, even in an app's long transaction.

-- Later than any time.
CREATE OR REPLACE FUNCTION "millrace".never() RETURNS bigint LANGUAGE sql IMMUTABLE AS 'SELECT 9000000000000000';
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".note_keys(p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql STRICT AS $$
BEGIN
  INSERT INTO "millrace".key_news (queue, limit_key, priority)
  SELECT p_queue, limit_key, min(priority) FROM "millrace".jobs
  WHERE id = ANY (p_ids) AND limit_key <> '' GROUP BY limit_key ORDER BY min(id);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".wake_keys(p_queue text, p_until bigint, p_limit int)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE "millrace".keys SET opens_at = NULL WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".keys WHERE queue = p_queue AND opens_at <= p_until
    ORDER BY opens_at LIMIT p_limit));
END $$;
--> statement-breakpoint
-- Puts the keys in the news at the back of the line, and returns the last turn given out.
CREATE OR REPLACE FUNCTION "millrace".line_up_keys(p_gate "millrace".gates)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  last_turn bigint;
BEGIN
  WITH news AS (
    DELETE FROM "millrace".key_news WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM "millrace".key_news WHERE queue = p_gate.queue ORDER BY slot LIMIT 20000))
    RETURNING *),
  lined_up AS (
    INSERT INTO "millrace".keys AS old (queue, limit_key, priority, turn)
    SELECT p_gate.queue, limit_key, min(priority), p_gate.turn + row_number() OVER (ORDER BY min(slot))
    FROM news GROUP BY limit_key
    ON CONFLICT ON CONSTRAINT keys_pkey DO UPDATE
    SET priority = least(old.priority, excluded.priority), opens_at = nullif(old.opens_at, "millrace".never())
    WHERE excluded.priority < old.priority OR old.opens_at = "millrace".never()
    RETURNING turn)
  SELECT greatest(max(turn), p_gate.turn) INTO last_turn FROM lined_up;
  IF last_turn > p_gate.turn THEN
    UPDATE "millrace".gates SET turn = last_turn WHERE queue = p_gate.queue;
  END IF;
  RETURN last_turn;
END $$;
--> statement-breakpoint
-- The keys in line that have a free slot, and how many: NULL for no limit. It is inlined.
CREATE OR REPLACE FUNCTION "millrace".keys_with_slots(p_queue text, p_per_key int)
RETURNS TABLE (place tid, limit_key text, priority int, turn bigint, slots bigint)
LANGUAGE sql STABLE AS $$
  SELECT lane.ctid, lane.limit_key, lane.priority, lane.turn, p_per_key - running.jobs
  FROM "millrace".keys AS lane, LATERAL (
    SELECT count(*) AS jobs FROM "millrace".jobs AS job
    WHERE p_per_key IS NOT NULL AND job.queue = p_queue AND job.begun_key = lane.limit_key
      AND job.indexed_state = 'running') AS running
  WHERE lane.queue = p_queue AND lane.opens_at IS NULL AND (p_per_key IS NULL OR running.jobs < p_per_key)
$$;
--> statement-breakpoint
-- A key's ready jobs. It is inlined, and its callers put them in order.
CREATE OR REPLACE FUNCTION "millrace".ready_jobs(p_queue text, p_key text)
RETURNS TABLE (id text, priority int, run_at bigint) LANGUAGE sql STABLE AS $$
  SELECT id, priority, run_at FROM "millrace".jobs
  WHERE queue = p_queue AND limit_key = p_key AND indexed_state = 'ready'
$$;
--> statement-breakpoint
-- Says how many of a key's jobs may start, slots aside. In strict order the first must be `holder`, if
-- there is one. A key that has no job, or must wait for a rate or a retry, is taken out of the line.
CREATE OR REPLACE FUNCTION "millrace".review_key(
  p_now bigint, p_gate "millrace".gates, p_key text, p_place tid,
  OUT room bigint, OUT holder text, OUT first_id text, OUT first_priority int)
LANGUAGE plpgsql AS $$
DECLARE
  sleeps_until bigint;
BEGIN
  SELECT id, priority INTO first_id, first_priority FROM "millrace".ready_jobs(p_gate.queue, p_key)
  ORDER BY priority, run_at, id LIMIT 1;
  IF NOT FOUND THEN
    DELETE FROM "millrace".keys WHERE ctid = p_place;
    room := 0;
    RETURN;
  END IF;
  IF p_gate.key_rate_limit IS NOT NULL THEN
    SELECT * INTO room, sleeps_until
    FROM "millrace".rate_state(p_now, p_gate.queue, p_key, p_gate.key_rate_limit, p_gate.key_rate_per);
  END IF;
  IF p_gate.per_key = 1 THEN
    SELECT min(id) FILTER (WHERE indexed_state = 'ready'),
      CASE WHEN NOT bool_or(indexed_state IN ('ready', 'running')) THEN "millrace".never() ELSE sleeps_until END
    INTO holder, sleeps_until FROM "millrace".jobs WHERE queue = p_gate.queue AND begun_key = p_key;
  END IF;
  IF sleeps_until IS NOT NULL THEN
    UPDATE "millrace".keys SET opens_at = sleeps_until WHERE ctid = p_place;
    room := 0;
  END IF;
END $$;
--> statement-breakpoint
-- A lease is looked up with "queue IS NOT DISTINCT FROM", which no index serves. With "=", a plan made
-- while the table was empty may read all of the queue's leases by their due times.
--
-- Keeps a row of "leases" true to its jobs. Call it after writing them: locks go jobs first.
CREATE OR REPLACE FUNCTION "millrace".update_lease(p_queue text, p_lease text, p_ended bigint, p_is_extended boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  left_over int;
  are_ends_uneven boolean;
  held_ids text[];
  first_end bigint;
BEGIN
  UPDATE "millrace".leases SET held = held - p_ended, is_extended = is_extended OR p_is_extended
  WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue
  RETURNING held, is_extended INTO left_over, are_ends_uneven;
  IF left_over > 0 AND NOT are_ends_uneven THEN RETURN; END IF;

  IF left_over > 0 THEN
    SELECT array_agg(id), min(due_at) INTO held_ids, first_end FROM "millrace".jobs
    WHERE id = ANY ("millrace".ids_of_lease(p_queue, p_lease)) AND lease = p_lease AND state = 'running';
  END IF;
  IF held_ids IS NULL THEN
    DELETE FROM "millrace".leases WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue;
  ELSE
    UPDATE "millrace".leases SET ids = held_ids, held = cardinality(held_ids), due_at = first_end
    WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue;
  END IF;
END $$;
--> statement-breakpoint
-- Every job that the lease holds, and perhaps some that it has let go. NULL if it holds none.
CREATE OR REPLACE FUNCTION "millrace".ids_of_lease(p_queue text, p_lease text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT ids FROM "millrace".leases WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue);
END $$;
--> statement-breakpoint
-- Readies jobs whose lease has run out, and counts them. It waits for no lock, so it may take the
-- lease's first.
CREATE OR REPLACE FUNCTION "millrace".recover(p_now bigint, p_queue text, p_limit int)
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  expired record;
  places tid[];
  keyed text[];
  replaced text[];
  recovered int := 0;
BEGIN
  FOR expired IN
    SELECT lease, ids FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    places := ARRAY(
      SELECT ctid FROM "millrace".jobs
      WHERE id = ANY (expired.ids) AND lease = expired.lease AND state = 'running' AND due_at <= p_now
      LIMIT p_limit - recovered FOR UPDATE SKIP LOCKED);
    WITH readied AS (
      UPDATE "millrace".jobs SET state = 'ready', due_at = expires_at, lease = NULL, lost_leases = lost_leases + 1
      WHERE ctid = ANY (places) RETURNING id, limit_key, started_at)
    SELECT array_agg(id) FILTER (WHERE limit_key <> ''), replaced || array_agg(id) FILTER (WHERE started_at IS NULL)
    INTO keyed, replaced FROM readied;
    PERFORM "millrace".note_keys(p_queue, keyed);
    PERFORM "millrace".update_lease(p_queue, expired.lease, cardinality(places), true);
    recovered := recovered + cardinality(places);
    EXIT WHEN recovered = p_limit;
  END LOOP;
  PERFORM "millrace".count_move(p_queue, 'running', 'ready', recovered);
  -- A job that was replaced while it ran has a new due time.
  IF replaced IS NOT NULL THEN PERFORM "millrace".requeue(p_now, p_queue, replaced); END IF;
  RETURN recovered;
END $$;
--> statement-breakpoint
-- Hops from the front of one lane to the next: the ready jobs of one key and one priority.
CREATE OR REPLACE FUNCTION "millrace".oldest_ready_at(p_queue text, p_most_lanes int)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
  lane_key text COLLATE "C" := '';
  lane_priority bigint := -2147483649;
  since bigint;
  oldest bigint;
BEGIN
  FOR lane IN 1..p_most_lanes LOOP
    SELECT limit_key, priority, greatest(enqueued_at, run_at, woken_at) INTO lane_key, lane_priority, since
    FROM "millrace".jobs
    WHERE queue = p_queue AND indexed_state = 'ready' AND (limit_key, priority) > (lane_key, lane_priority)
    ORDER BY limit_key, priority, run_at, id LIMIT 1;
    EXIT WHEN NOT FOUND;
    oldest := least(oldest, since);
  END LOOP;
  RETURN oldest;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".overdue_leases(p_now bigint, p_queue text, p_most int)
RETURNS int LANGUAGE plpgsql STABLE AS $$
DECLARE
  expired record;
  overdue int := 0;
BEGIN
  FOR expired IN
    SELECT lease, ids, held, is_extended FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at LIMIT p_most
  LOOP
    overdue := overdue + CASE WHEN NOT expired.is_extended THEN expired.held ELSE (
      SELECT count(*) FROM "millrace".jobs
      WHERE id = ANY (expired.ids) AND lease = expired.lease AND state = 'running' AND due_at <= p_now) END;
    EXIT WHEN overdue >= p_most;
  END LOOP;
  RETURN least(overdue, p_most);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".read_history(p_since bigint, p_queue text, p_step bigint)
RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(json_agg(steps ORDER BY at), '[]') FROM (
      SELECT at - at % p_step AS at, "millrace".sum_of(array_agg(tally)) AS tally FROM (
        SELECT at, tally FROM "millrace".history WHERE queue = p_queue AND at >= p_since
        UNION ALL
        SELECT recent_at, recent FROM "millrace".tallies WHERE queue = p_queue AND recent_at >= p_since AND recent <> '{}'
      ) AS minutes GROUP BY 1) AS steps);
END $$;
--> statement-breakpoint
-- The contract's StoredMetrics. Being STABLE, it reads everything from one snapshot.
CREATE OR REPLACE FUNCTION "millrace".read_metrics(
  p_now bigint, p_queue text, p_states text[], p_step bigint, p_steps int, p_most_lanes int, p_most_overdue int)
RETURNS json LANGUAGE plpgsql STABLE AS $$
DECLARE
  summed record;
BEGIN
  SELECT max(claimed_at) AS claimed_at, max(swept_at) AS swept_at,
    "millrace".sum_of(array_agg(totals) || array_agg(recent)) AS totals,
    "millrace".live_consumers(p_now, array_agg(consumers)) AS consumers
  INTO summed FROM "millrace".tallies WHERE queue = p_queue;
  RETURN json_build_object('queue', p_queue, 'now', p_now, 'totals', summed.totals,
    'counts', (
      SELECT json_object_agg(named, (
        SELECT coalesce(sum(jobs), 0) FROM "millrace".counts WHERE queue = p_queue AND state = named COLLATE "C"))
      FROM unnest(p_states) AS named),
    'isPaused', EXISTS (SELECT FROM "millrace".gates WHERE queue = p_queue AND is_paused),
    'history', CASE WHEN p_step IS NULL THEN '[]'
      ELSE "millrace".read_history((p_now / p_step - p_steps + 1) * p_step, p_queue, p_step) END,
    'oldestReadyAt', "millrace".oldest_ready_at(p_queue, p_most_lanes),
    'overdueLeases', "millrace".overdue_leases(p_now, p_queue, p_most_overdue),
    'lastClaimAt', summed.claimed_at, 'lastSweepAt', summed.swept_at,
    'consumers', ARRAY(SELECT json_build_object('name', key, 'seenAt', value -> 0) FROM jsonb_each(summed.consumers)));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".first_due(p_queue text, p_state text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT indexed_due_at FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = p_state
    AND indexed_due_at IS NOT NULL ORDER BY indexed_due_at LIMIT 1);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".next_due_at(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
  gate "millrace".gates;
  lease_end bigint := (SELECT due_at FROM "millrace".leases WHERE queue = p_queue ORDER BY due_at LIMIT 1);
  next_start bigint;
BEGIN
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue;
  IF gate.is_paused THEN RETURN lease_end; END IF;
  IF coalesce("millrace".free_slots(gate), 1) > 0 THEN
    next_start := least(
      (SELECT least(run_at, p_now) FROM "millrace".ready_jobs(p_queue, '') ORDER BY priority, run_at, id LIMIT 1),
      (SELECT p_now FROM "millrace".key_news WHERE queue = p_queue LIMIT 1));
    IF gate.queue IS NOT NULL AND next_start IS NULL THEN
      next_start := coalesce(
        (SELECT p_now FROM "millrace".keys_with_slots(p_queue, gate.per_key) LIMIT 1),
        (SELECT opens_at FROM "millrace".keys WHERE queue = p_queue AND opens_at < "millrace".never()
          ORDER BY opens_at LIMIT 1));
    END IF;
  END IF;
  IF next_start IS NOT NULL AND gate.rate_limit IS NOT NULL THEN
    next_start := greatest(next_start,
      ("millrace".rate_state(p_now, p_queue, '', gate.rate_limit, gate.rate_per)).opens_at);
  END IF;
  RETURN least(lease_end, next_start,
    "millrace".first_due(p_queue, 'scheduled'), "millrace".first_due(p_queue, 'ready'),
    nullif("millrace".first_due(p_queue, 'waiting'), "millrace".never()));
END $$;
--> statement-breakpoint
-- The contract's NextDue. p_next_due is given if the caller has seen a job that is due.
CREATE OR REPLACE FUNCTION "millrace".outlook(p_now bigint, p_queue text, p_next_due bigint)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN jsonb_build_object('now', p_now,
    'nextDueAt', coalesce(p_next_due, "millrace".next_due_at(p_now, p_queue)),
    'nextScheduleAt', (SELECT due_at FROM "millrace".schedules WHERE queue = p_queue ORDER BY due_at LIMIT 1),
    'hasOutbox', EXISTS (SELECT FROM "millrace".outbox WHERE queue = p_queue));
END $$;
--> statement-breakpoint
-- Posts the messages of acks or saves that are about to be applied, and locks their jobs so that they are.
CREATE OR REPLACE FUNCTION "millrace".post(p_queue text, p_sends json)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  send record;
BEGIN
  FOR send IN
    SELECT * FROM json_to_recordset(p_sends) AS each (job text, lease text, id text, body text)
    ORDER BY job COLLATE "C"
  LOOP
    INSERT INTO "millrace".outbox (queue, id, body)
    SELECT p_queue, send.id, send.body FROM "millrace".jobs
    WHERE id = send.job AND lease = send.lease AND state = 'running' AND started_at IS NOT NULL
      AND queue IS NOT DISTINCT FROM p_queue FOR UPDATE
    ON CONFLICT DO NOTHING;
  END LOOP;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".read_outbox(
  p_now bigint, p_queue text, p_delivered text[], p_limit int, p_max_bytes float8)
RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".outbox WHERE queue = p_queue AND id = ANY (p_delivered);
  RETURN (
    SELECT coalesce(json_agg(json_build_object('id', id, 'body', body) ORDER BY id), '[]') FROM (
      SELECT *, row_number() OVER line AS place, sum(octet_length(body)) OVER line AS bytes
      FROM (SELECT id, body FROM "millrace".outbox WHERE queue = p_queue ORDER BY id LIMIT p_limit) AS first
      WINDOW line AS (ORDER BY id ROWS UNBOUNDED PRECEDING)) AS lined_up
    WHERE place = 1 OR bytes <= p_max_bytes);
END $$;
--> statement-breakpoint
-- How many more starts a rate allows now and, if none, when it next does. Both are NULL with no rate.
CREATE OR REPLACE FUNCTION "millrace".rate_state(
  p_now bigint, p_queue text, p_key text, p_limit int, p_per bigint, OUT room bigint, OUT opens_at bigint)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  first record;
BEGIN
  IF p_limit IS NULL THEN RETURN; END IF;
  SELECT at, total - jobs AS before INTO first FROM "millrace".starts
  WHERE limit_key = p_key AND queue = p_queue AND at > p_now - p_per ORDER BY at LIMIT 1;
  room := p_limit - coalesce((
    SELECT total FROM "millrace".starts WHERE limit_key = p_key AND queue = p_queue ORDER BY at DESC LIMIT 1
  ) - first.before, 0);
  IF room <= 0 THEN opens_at := first.at + p_per; END IF;
END $$;
--> statement-breakpoint
-- Counts a claim against a rate. The clock may have been set back since the last.
CREATE OR REPLACE FUNCTION "millrace".record_starts(p_now bigint, p_queue text, p_key text, p_jobs int)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  last record;
BEGIN
  SELECT at, total INTO last FROM "millrace".starts
  WHERE limit_key = p_key AND queue = p_queue ORDER BY at DESC LIMIT 1;
  INSERT INTO "millrace".starts AS old (queue, limit_key, at, jobs, total)
  VALUES (p_queue, p_key, greatest(p_now, last.at), p_jobs, p_jobs + coalesce(last.total, 0))
  ON CONFLICT ON CONSTRAINT starts_pkey DO UPDATE SET jobs = old.jobs + p_jobs, total = excluded.total;
END $$;
--> statement-breakpoint
-- Deletes what has left its rate's window. Returns whether more may be left.
CREATE OR REPLACE FUNCTION "millrace".forget_starts(p_now bigint, p_queue text, p_limit int)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  places tid[];
BEGIN
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue;
  places := ARRAY(
    SELECT ctid FROM "millrace".starts
    WHERE limit_key = '' AND queue = p_queue AND at <= p_now - coalesce(gate.rate_per, 0)
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED
  ) || ARRAY(
    SELECT ctid FROM "millrace".starts
    WHERE limit_key <> '' AND queue = p_queue AND at <= p_now - coalesce(gate.key_rate_per, 0)
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED);
  DELETE FROM "millrace".starts WHERE ctid = ANY (places);
  RETURN cardinality(places) >= p_limit;
END $$;
--> statement-breakpoint
-- Makes locked jobs that are scheduled or ready whichever their new times call for.
CREATE OR REPLACE FUNCTION "millrace".requeue(p_now bigint, p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  were_ready int := (SELECT count(*) FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'ready');
  are_ready int;
BEGIN
  WITH requeued AS (
    UPDATE "millrace".jobs SET
      state = CASE WHEN least(run_at, expires_at) > p_now THEN 'scheduled' ELSE 'ready' END,
      due_at = CASE WHEN least(run_at, expires_at) > p_now THEN least(run_at, expires_at) ELSE expires_at END
    WHERE id = ANY (p_ids) AND state IN ('scheduled', 'ready') RETURNING state)
  SELECT count(*) FILTER (WHERE state = 'ready') INTO are_ready FROM requeued;
  PERFORM "millrace".count_move(p_queue, 'scheduled', 'ready', are_ready - were_ready);
  -- A key may also have been waiting for a job that a replacement has now put off.
  PERFORM "millrace".note_keys(p_queue, p_ids);
END $$;
--> statement-breakpoint
-- Gives a locked job the fields of one that asked for its unique key.
CREATE OR REPLACE FUNCTION "millrace".replace_holder(p_now bigint, p_id text, p_new "millrace".new_job)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  holder record;
  since bigint;
  asked bigint;
BEGIN
  SELECT queue, state, started_at, enqueued_at, run_at, revivals INTO holder FROM "millrace".jobs WHERE id = p_id;
  IF holder.revivals IS NOT NULL THEN DELETE FROM "millrace".entries WHERE job_id = p_id; END IF;
  IF holder.state = 'waiting' THEN PERFORM "millrace".count_move(holder.queue, 'waiting', 'scheduled', 1); END IF;
  since := CASE WHEN holder.started_at IS NULL AND holder.revivals IS NULL THEN holder.enqueued_at ELSE p_now END;
  asked := least(p_new.run_at, since + p_new.max_wait);
  UPDATE "millrace".jobs SET input = p_new.input, meta = p_new.meta, priority = p_new.priority,
    keep_for = p_new.keep_for, expires_at = p_new.expires_at,
    attempts = 0, lost_leases = 0, progress = NULL, started_at = NULL, enqueued_at = since,
    revivals = NULL, mail = NULL, state = CASE state WHEN 'waiting' THEN 'scheduled' ELSE state END,
    -- A job that is due keeps its place in line, or a stream of replacements would starve it.
    run_at = CASE WHEN started_at IS NULL AND greatest(asked, run_at) <= p_now THEN run_at ELSE asked END
  WHERE id = p_id;
END $$;
--> statement-breakpoint
-- Queues again those of a settle's jobs that were replaced while they ran. Returns their leases.
CREATE OR REPLACE FUNCTION "millrace".restart_replaced(p_queue text, p_ids text[], p_leases text[], p_states text[])
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
  leases text[];
BEGIN
  WITH restarted AS (
    UPDATE "millrace".jobs AS job SET state = 'scheduled', due_at = least(run_at, expires_at),
      change_token = job.lease, lease = NULL, progress = NULL
    FROM "millrace".writes(p_ids, p_leases, p_states) AS write
    WHERE job.id = ANY (p_ids) AND job.id = write.id AND write.state <> 'running'
      AND job.lease = write.lease AND job.state = 'running' AND job.started_at IS NULL AND job.queue = p_queue
    RETURNING write.lease)
  SELECT array_agg(lease) INTO leases FROM restarted;
  RETURN leases;
END $$;
--> statement-breakpoint
-- The ids of each open key's first job, then of each one's second, and so on. NULL if no key is open.
CREATE OR REPLACE FUNCTION "millrace".in_rounds(p_now bigint, p_gate "millrace".gates, p_limit int)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
  lane record;
  review record;
  keys text[];
  priorities int[];
  turns bigint[];
  rooms bigint[];
  holders text[];
  open int := 0;
  demoted int := 0;
BEGIN
  FOR lane IN
    SELECT * FROM "millrace".keys_with_slots(p_gate.queue, p_gate.per_key) ORDER BY priority, turn, limit_key
  LOOP
    review := "millrace".review_key(p_now, p_gate, lane.limit_key, lane.place);
    CONTINUE WHEN review.room <= 0;
    -- An app's transaction may have replaced it.
    PERFORM FROM "millrace".jobs WHERE id = coalesce(review.holder, review.first_id) FOR UPDATE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND;
    IF review.first_priority > lane.priority THEN
      -- Its urgent job has gone, so there may be better keys further on.
      UPDATE "millrace".keys SET priority = review.first_priority WHERE ctid = lane.place;
      demoted := demoted + 1;
    END IF;
    open := open + 1;
    keys[open] := lane.limit_key;
    priorities[open] := review.first_priority;
    turns[open] := lane.turn;
    rooms[open] := least(lane.slots, review.room);
    holders[open] := review.holder;
    EXIT WHEN open - demoted >= greatest(p_limit, 1);
  END LOOP;
  IF open = 0 THEN RETURN NULL; END IF;

  -- Reading p_limit jobs of every key would cost its square, so each gives a share of what its own
  -- priority could take. If some keys have fewer, the claim comes out short.
  RETURN ARRAY(
    SELECT job.id FROM (
      SELECT *, ceil(p_limit::float8 / count(*) OVER (ORDER BY priority))::int AS share FROM (
        SELECT * FROM unnest(keys, priorities, turns, rooms, holders)
        UNION ALL (
          SELECT '', priority, p_gate.keyless_turn, NULL, NULL FROM "millrace".ready_jobs(p_gate.queue, '')
          ORDER BY priority, run_at, id LIMIT 1)
      ) AS lanes (key, priority, turn, room, holder)
    ) AS shared, LATERAL (
      SELECT id, priority, row_number() OVER (ORDER BY priority, run_at, id) AS round FROM (
        SELECT id, priority, run_at FROM "millrace".jobs
        WHERE queue = p_gate.queue AND limit_key = shared.key AND indexed_state = 'ready' AND shared.holder IS NULL
        ORDER BY priority, run_at, id LIMIT least(shared.room, shared.share) FOR UPDATE SKIP LOCKED) AS first
      -- A job that holds up an urgent one is as urgent.
      UNION ALL SELECT shared.holder, shared.priority, 1 WHERE shared.holder IS NOT NULL
    ) AS job
    ORDER BY job.priority, job.round, shared.turn, shared.key COLLATE "C" LIMIT p_limit);
END $$;
--> statement-breakpoint
-- Counts the jobs that keys have just taken in turn, and sends those keys to the back of the line.
CREATE OR REPLACE FUNCTION "millrace".end_turns(p_now bigint, p_gate "millrace".gates, p_taken text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  served record;
  review record;
  place tid;
BEGIN
  FOR served IN
    SELECT limit_key, count(*)::int AS jobs FROM "millrace".jobs WHERE id = ANY (p_taken) GROUP BY limit_key
  LOOP
    IF served.limit_key = '' THEN
      UPDATE "millrace".gates SET keyless_turn = p_gate.turn + 1 WHERE queue = p_gate.queue;
      CONTINUE;
    END IF;
    IF p_gate.key_rate_limit IS NOT NULL THEN
      PERFORM "millrace".record_starts(p_now, p_gate.queue, served.limit_key, served.jobs);
    END IF;
    -- As with leases, "=" on the queue could lead a plan through all of its keys.
    SELECT ctid INTO place FROM "millrace".keys
    WHERE limit_key = served.limit_key AND queue IS NOT DISTINCT FROM p_gate.queue;
    review := "millrace".review_key(p_now, p_gate, served.limit_key, place);
    CONTINUE WHEN review.first_priority IS NULL;
    UPDATE "millrace".keys SET priority = review.first_priority, turn = p_gate.turn + 1
    WHERE limit_key = served.limit_key AND queue IS NOT DISTINCT FROM p_gate.queue;
  END LOOP;
END $$;
--> statement-breakpoint
-- Applies each change whose schedule still has the revision it was made from. Returns the names of those
-- that this call applied, and of those that are now as asked.
CREATE OR REPLACE FUNCTION "millrace".change_schedules(
  p_now bigint, p_queue text, p_channel text, p_changes json, OUT applied text[], OUT as_asked text[])
LANGUAGE plpgsql AS $$
DECLARE
  change record;
BEGIN
  applied := '{}';
  as_asked := '{}';
  IF NOT EXISTS (SELECT FROM "millrace".gates WHERE queue = p_queue) THEN
    INSERT INTO "millrace".gates (queue) VALUES (p_queue) ON CONFLICT DO NOTHING;
  END IF;
  FOR change IN
    SELECT * FROM json_to_recordset(p_changes)
      AS each (name text, "from" text, revision text, "dueAt" bigint, "isDeclared" boolean, state text)
    ORDER BY name COLLATE "C"
  LOOP
    IF change.revision IS NULL THEN
      DELETE FROM "millrace".schedules
      WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue AND revision = change."from";
    ELSIF change."from" IS NULL THEN
      INSERT INTO "millrace".schedules (name, queue, revision, due_at, is_declared, state)
      VALUES (change.name, p_queue, change.revision, change."dueAt", change."isDeclared", change.state)
      ON CONFLICT DO NOTHING;
    ELSE
      UPDATE "millrace".schedules SET revision = change.revision, due_at = change."dueAt",
        is_declared = change."isDeclared", state = change.state
      WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue AND revision = change."from";
    END IF;
    IF FOUND THEN applied := applied || change.name; END IF;
    IF change.revision IS NOT DISTINCT FROM (
      SELECT revision FROM "millrace".schedules WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue)
    THEN
      as_asked := as_asked || change.name;
    END IF;
  END LOOP;
  IF applied <> '{}' THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
END $$;
--> statement-breakpoint
-- The arguments of a settle that say which job goes where, as rows. It is inlined where it is called.
CREATE OR REPLACE FUNCTION "millrace".writes(p_ids text[], p_leases text[], p_states text[])
RETURNS TABLE (place int, id text, lease text, state text) LANGUAGE sql IMMUTABLE AS $$
  SELECT place, p_ids[place], "millrace".cell(p_leases, place), "millrace".cell(p_states, place)
  FROM (SELECT generate_series(1, cardinality(p_ids)) AS place) AS places OFFSET 0
$$;
--> statement-breakpoint
-- Applies acks, retries and extensions, each as the state it leads to and the wait until the job is
-- next due, or for a waiting job the time. Returns the refusals.
CREATE OR REPLACE FUNCTION "millrace".settle(
  p_now bigint, p_queue text, p_channel text, p_after text, p_max_errors int,
  p_ids text[], p_leases text[], p_states text[], p_waits bigint[], p_progress text[],
  p_attempts int[], p_lost_leases int[], p_errors text[], p_results text[], p_awaits bigint[], p_sends json,
  p_dead int[], p_timings jsonb, p_consumer text, p_consumer_kept bigint)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  last_lease int := cardinality(p_leases);
  usual_lease text := p_leases[last_lease];
  earlier text[] := p_ids[:last_lease - 1];
  earlier_held text[];
  deleted int[] := '{}';
  -- What was applied, with one entry for each lease and state.
  leases text[];
  states text[];
  counts bigint[];
  to_line_up text[];
  restarted text[];
  moved record;
  applied bigint;
  retried bigint := 0;
  ended record;
  deleted_dead bigint := 0;
BEGIN
  IF p_sends IS NOT NULL THEN
    -- All of them, or those that send would be locked out of order.
    PERFORM FROM "millrace".jobs WHERE id = ANY (p_ids) ORDER BY id FOR NO KEY UPDATE;
    PERFORM "millrace".post(p_queue, p_sends);
  END IF;

  IF 'deleted' = ANY (p_states) THEN
    WITH gone AS (
      DELETE FROM "millrace".jobs AS job
      USING "millrace".writes(p_ids, p_leases, p_states) AS write
      WHERE job.id = ANY (p_ids) AND job.id = write.id AND write.state = 'deleted'
        AND job.lease = write.lease AND job.state = 'running' AND job.queue = p_queue AND job.started_at IS NOT NULL
      RETURNING write.place, job.lease)
    SELECT ARRAY(SELECT place FROM gone), array_agg(lease), array_agg('deleted'::text), array_agg(jobs)
    INTO deleted, leases, states, counts
    FROM (SELECT lease, count(*) AS jobs FROM gone GROUP BY lease) AS grouped;
    IF p_dead IS NOT NULL THEN
      deleted_dead := cardinality(ARRAY(SELECT unnest(p_dead) INTERSECT SELECT unnest(deleted)));
    END IF;
  END IF;

  -- Under a backlog most acks differ only in their ids, but for a few of the claim before. They need no join.
  IF p_states = '{succeeded}' AND p_progress = '{NULL}' AND p_errors = '{NULL}' AND cardinality(p_waits) = 1
    AND cardinality(p_attempts) = 1 AND cardinality(p_results) = 1 AND last_lease <= 32
    AND NOT earlier && p_ids[last_lease:]
  THEN
    earlier_held := ARRAY(SELECT id || ' ' || lease FROM unnest(earlier, p_leases) AS each (id, lease));
    WITH changed AS (
      UPDATE "millrace".jobs SET state = 'succeeded', due_at = p_now + p_waits[1], finished_at = p_now,
        attempts = p_attempts[1], result = p_results[1]
      WHERE id = ANY (p_ids) AND state = 'running' AND queue = p_queue AND started_at IS NOT NULL
        AND CASE WHEN id = ANY (earlier) THEN id || ' ' || lease = ANY (earlier_held) ELSE lease = usual_lease END
      RETURNING id, lease),
    grouped AS (SELECT lease, array_agg(id) AS ids FROM changed GROUP BY lease),
    kept AS (INSERT INTO "millrace".successes (queue, due_at, ids) SELECT p_queue, p_now + p_waits[1], ids FROM grouped)
    SELECT array_agg(lease), array_agg('succeeded'::text), array_agg(cardinality(ids)::bigint)
    INTO leases, states, counts FROM grouped;
  -- Not in a FOR: a cursor flattens its arguments, and each cell() would then walk its array.
  ELSIF cardinality(deleted) < cardinality(p_ids) THEN
    WITH changed AS (
      UPDATE "millrace".jobs AS job SET
        state = write.state,
        run_at = CASE WHEN write.state IN ('ready', 'scheduled')
          THEN coalesce(p_now + "millrace".cell(p_waits, place), job.run_at) ELSE job.run_at END,
        due_at = CASE write.state
          WHEN 'ready' THEN job.expires_at
          WHEN 'scheduled' THEN least(p_now + "millrace".cell(p_waits, place), job.expires_at)
          WHEN 'running' THEN greatest(job.due_at, p_now + "millrace".cell(p_waits, place))
          WHEN 'waiting' THEN "millrace".cell(p_waits, place)
          ELSE p_now + "millrace".cell(p_waits, place) END,
        finished_at = CASE WHEN write.state IN ('succeeded', 'dead') THEN p_now END,
        progress = coalesce("millrace".cell(p_progress, place), job.progress),
        attempts = coalesce("millrace".cell(p_attempts, place), job.attempts),
        lost_leases = coalesce("millrace".cell(p_lost_leases, place), job.lost_leases),
        errors = CASE WHEN "millrace".cell(p_errors, place) IS NULL THEN job.errors
          ELSE job.errors[cardinality(job.errors) - p_max_errors + 2:] || "millrace".cell(p_errors, place) END,
        result = "millrace".cell(p_results, place)
      FROM "millrace".writes(p_ids, p_leases, p_states) AS write
      WHERE job.id = ANY (p_ids) AND job.id = write.id AND write.state <> 'deleted'
        AND job.lease = write.lease AND job.state = 'running' AND job.queue = p_queue
        AND (job.started_at IS NOT NULL OR write.state = 'running')
      RETURNING job.id, job.lease, job.state, job.due_at, write.place),
    grouped AS (
      SELECT lease, state, due_at, array_agg(id) AS ids FROM changed GROUP BY lease, state, due_at),
    kept AS (
      INSERT INTO "millrace".successes (queue, due_at, ids)
      SELECT p_queue, due_at, ids FROM grouped WHERE state = 'succeeded')
    SELECT leases || array_agg(lease), states || array_agg(state), counts || array_agg(cardinality(ids)::bigint),
      (SELECT array_agg(id) FROM grouped, unnest(ids) AS id WHERE state = 'ready'),
      CASE WHEN bool_or(state IN ('ready', 'scheduled')) THEN (SELECT count(*) FROM changed
        WHERE state IN ('ready', 'scheduled') AND "millrace".cell(p_errors, place) IS NOT NULL) ELSE 0 END
    INTO leases, states, counts, to_line_up, retried FROM grouped;
    PERFORM "millrace".note_keys(p_queue, to_line_up);
  END IF;

  IF 'waiting' = ANY (states) THEN
    UPDATE "millrace".jobs AS job SET awaits = "millrace".cell(p_awaits, place)
    FROM "millrace".writes(p_ids, p_leases, p_states) AS write
    WHERE job.id = ANY (p_ids) AND job.id = write.id AND job.lease = write.lease AND job.state = 'waiting';
    PERFORM "millrace".ready_if_mailed(p_now, p_queue, p_ids);
  END IF;

  applied := (SELECT coalesce(sum(jobs), 0) FROM unnest(counts) AS jobs);
  IF applied < cardinality(p_ids) THEN
    restarted := "millrace".restart_replaced(p_queue, p_ids, p_leases, p_states);
    SELECT leases || array_agg(lease), states || array_agg('scheduled'::text), counts || array_agg(1::bigint)
    INTO leases, states, counts FROM unnest(restarted) AS lease;
  END IF;

  -- So far this has run beside the claim before it. That one may need the same leases, so it goes first.
  IF p_after IS NOT NULL THEN PERFORM "millrace".take_turn(p_now, p_after); END IF;

  FOR moved IN
    SELECT lease, coalesce(sum(jobs) FILTER (WHERE state <> 'running'), 0)::bigint AS ended,
      bool_or(state = 'running') AS is_extended
    FROM unnest(leases, states, counts) AS each (lease, state, jobs) GROUP BY lease ORDER BY lease
  LOOP
    PERFORM "millrace".update_lease(p_queue, moved.lease, moved.ended, moved.is_extended);
  END LOOP;

  FOR moved IN
    SELECT state, sum(jobs)::bigint AS jobs FROM unnest(states, counts) AS each (state, jobs) GROUP BY state
  LOOP
    IF moved.state = 'deleted' THEN
      PERFORM "millrace".recount(p_queue, 'running', -moved.jobs);
    ELSIF moved.state <> 'running' THEN
      PERFORM "millrace".count_move(p_queue, 'running', moved.state, moved.jobs);
    END IF;
    IF moved.state IN ('ready', 'scheduled', 'waiting') THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
  END LOOP;

  SELECT coalesce(sum(jobs) FILTER (WHERE state IN ('succeeded', 'deleted')), 0) - deleted_dead AS succeeded,
    coalesce(sum(jobs) FILTER (WHERE state = 'dead'), 0) + deleted_dead AS dead
  INTO ended FROM unnest(states, counts) AS each (state, jobs);
  IF ended.succeeded + ended.dead + retried > 0 OR p_timings IS NOT NULL AND 'running' <> ANY (states) THEN
    PERFORM "millrace".tally(p_now, p_queue, coalesce(p_timings, '{}')
      || jsonb_build_object('succeeded', ended.succeeded, 'dead', ended.dead, 'retried', retried));
  END IF;
  IF p_consumer IS NOT NULL AND 'running' = ANY (states) THEN
    PERFORM "millrace".note_consumer(p_now, p_queue, p_consumer, p_consumer_kept, false);
  END IF;
  IF applied = cardinality(p_ids) THEN RETURN '[]'; END IF;

  -- A job that this same lease has already settled in this way is not refused: the call is a repeat.
  RETURN (
    SELECT coalesce(json_agg(json_build_object('id', write.id, 'lease', write.lease,
      'reason', CASE WHEN job.state = 'cancelled' THEN 'cancelled'
        WHEN job.change_token = write.lease THEN 'replaced' ELSE 'lost' END) ORDER BY place), '[]')
    FROM "millrace".writes(p_ids, p_leases, p_states) AS write
    LEFT JOIN (SELECT id, lease, state, change_token FROM "millrace".jobs WHERE id = ANY (p_ids)) AS job USING (id)
    WHERE place NOT IN (SELECT unnest(deleted)) AND (job.lease = write.lease AND (job.state = write.state
      OR job.state IN ('ready', 'scheduled') AND write.state IN ('ready', 'scheduled', 'waiting'))) IS NOT TRUE);
END $$;
--> statement-breakpoint
-- Deletes succeeded jobs whose time is up, and counts them. With p_only, it deletes no others.
CREATE OR REPLACE FUNCTION "millrace".delete_succeeded(p_now bigint, p_queue text, p_limit int, p_only text[])
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  kept record;
  due text[] := '{}';
  going text[];
  deleted int;
BEGIN
  FOR kept IN
    SELECT ctid AS place, ids FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at, slot LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    EXIT WHEN cardinality(due) >= least(p_limit, cardinality(p_only));
    going := CASE WHEN p_only IS NULL THEN kept.ids[:p_limit - cardinality(due)]
      ELSE ARRAY(SELECT unnest(kept.ids) INTERSECT SELECT unnest(p_only)) END;
    due := due || going;
    IF cardinality(going) = cardinality(kept.ids) THEN
      DELETE FROM "millrace".successes WHERE ctid = kept.place;
    ELSIF going <> '{}' THEN
      UPDATE "millrace".successes SET ids = ARRAY(SELECT unnest(kept.ids) EXCEPT SELECT unnest(going))
      WHERE ctid = kept.place;
    END IF;
  END LOOP;
  DELETE FROM "millrace".jobs WHERE id = ANY (due) AND state = 'succeeded' AND due_at <= p_now;
  GET DIAGNOSTICS deleted = ROW_COUNT;
  PERFORM "millrace".recount(p_queue, 'succeeded', -deleted);
  RETURN deleted;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sweep(
  p_now bigint, p_queue text, p_limit int, p_only text[], p_limits jsonb, p_history_kept bigint)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  recovered int;
  deleted int := "millrace".delete_succeeded(p_now, p_queue, p_limit, p_only);
  finished text;
  due tid[];
  gone int;
  has_more boolean;
BEGIN
  FOREACH finished IN ARRAY '{dead,cancelled}'::text[] LOOP
    due := "millrace".lock_due(p_now, p_queue, finished, p_limit);
    DELETE FROM "millrace".jobs WHERE ctid = ANY (due) AND (p_only IS NULL OR id IN (SELECT unnest(p_only)));
    GET DIAGNOSTICS gone = ROW_COUNT;
    PERFORM "millrace".recount(p_queue, finished, -gone);
    deleted := deleted + gone;
  END LOOP;
  PERFORM "millrace".enter_gate(p_queue, p_limits);
  recovered := "millrace".ready_what_is_due(p_now, p_queue, p_limit, p_limit);
  has_more := "millrace".fold_counts(p_queue);
  has_more := "millrace".forget_starts(p_now, p_queue, p_limit) OR has_more;
  has_more := "millrace".note_sweep(p_now, p_queue, p_limit, p_history_kept) OR has_more;
  has_more := has_more
    OR EXISTS (SELECT FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".jobs WHERE queue = p_queue
      AND indexed_state = ANY ('{scheduled,waiting,dead,cancelled}') AND indexed_due_at <= p_now);
  RETURN "millrace".outlook(p_now, p_queue, NULL)
    || jsonb_build_object('recovered', recovered, 'deleted', deleted, 'more', has_more);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".plus(p_tally jsonb, p_more jsonb)
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN p_tally || coalesce((
    SELECT jsonb_object_agg(key, value::numeric + coalesce((p_tally -> key)::numeric, 0))
    FROM jsonb_each(p_more) WHERE value <> '0'), '{}');
END $$;
--> statement-breakpoint
-- Locks one of the queue's rows that nobody else has, or adds one, as recount() does.
CREATE OR REPLACE FUNCTION "millrace".own_tally(p_queue text)
RETURNS "millrace".tallies LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies;
BEGIN
  IF current_setting('transaction_isolation') = 'read committed' THEN
    SELECT * INTO own FROM "millrace".tallies WHERE queue = p_queue ORDER BY slot LIMIT 1 FOR UPDATE SKIP LOCKED;
  END IF;
  IF own.slot IS NULL THEN INSERT INTO "millrace".tallies (queue) VALUES (p_queue) RETURNING * INTO own; END IF;
  RETURN own;
END $$;
--> statement-breakpoint
-- Adds to this minute's tally. The first to do so in a minute files the row's last one away.
CREATE OR REPLACE FUNCTION "millrace".tally(p_now bigint, p_queue text, p_tally jsonb)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies := "millrace".own_tally(p_queue);
  this_minute bigint := p_now - p_now % 60000;
BEGIN
  IF own.recent_at < this_minute AND own.recent <> '{}' THEN
    INSERT INTO "millrace".history (queue, at, tally) VALUES (p_queue, own.recent_at, own.recent);
    own.totals := "millrace".plus(own.totals, own.recent);
    own.recent := '{}';
  END IF;
  own.recent := "millrace".plus(own.recent, p_tally);
  UPDATE "millrace".tallies SET recent_at = greatest(recent_at, this_minute), recent = own.recent, totals = own.totals
  WHERE queue = p_queue AND slot = own.slot;
END $$;
--> statement-breakpoint
-- Notes a consumer at most once a second. "consumers" maps each to when it was seen, and until when it counts.
CREATE OR REPLACE FUNCTION "millrace".note_consumer(
  p_now bigint, p_queue text, p_consumer text, p_kept_for bigint, p_has_claimed boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies;
BEGIN
  PERFORM FROM "millrace".tallies
  WHERE queue = p_queue AND (claimed_at > p_now - 1000 OR NOT p_has_claimed)
    AND least((consumers -> p_consumer -> 0)::bigint, (consumers -> p_consumer -> 1)::bigint - p_kept_for) > p_now - 1000;
  IF FOUND THEN RETURN; END IF;
  own := "millrace".own_tally(p_queue);
  UPDATE "millrace".tallies SET claimed_at = CASE WHEN p_has_claimed THEN p_now ELSE claimed_at END,
    consumers = "millrace".live_consumers(p_now,
      ARRAY[consumers || jsonb_build_object(p_consumer, ARRAY[p_now, p_now + p_kept_for])])
  WHERE queue = p_queue AND slot = own.slot;
END $$;
--> statement-breakpoint
-- Merges lists of consumers, and keeps the latest that still count, up to the contract's MOST_CONSUMERS.
CREATE OR REPLACE FUNCTION "millrace".live_consumers(p_now bigint, p_lists jsonb[])
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM (
      SELECT key, value FROM (
        SELECT DISTINCT ON (key) key, value FROM unnest(p_lists) AS list, jsonb_each(list) ORDER BY key, value DESC
      ) AS latest
      WHERE (value -> 1)::bigint > p_now ORDER BY value DESC LIMIT 200) AS live);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sum_of(p_tallies jsonb[])
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(jsonb_object_agg(key, sum), '{}') FROM (
      SELECT key, sum(value::numeric) FROM unnest(p_tallies) AS tally, jsonb_each(tally) GROUP BY key) AS sums);
END $$;
--> statement-breakpoint
-- Folds a queue's rows into one, once there are more than busy writers need. Returns whether it had to leave some.
CREATE OR REPLACE FUNCTION "millrace".fold_tallies(p_now bigint, p_queue text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  slots bigint[];
BEGIN
  PERFORM FROM "millrace".tallies WHERE queue = p_queue OFFSET 10 LIMIT 1;
  IF NOT FOUND THEN RETURN false; END IF;
  slots := ARRAY(SELECT slot FROM "millrace".tallies WHERE queue = p_queue LIMIT 10000 FOR UPDATE SKIP LOCKED);
  WITH folded AS (
    DELETE FROM "millrace".tallies WHERE queue = p_queue AND slot = ANY (slots) RETURNING *),
  filed AS (
    INSERT INTO "millrace".history (queue, at, tally)
    SELECT p_queue, recent_at, "millrace".sum_of(array_agg(recent)) FROM folded WHERE recent <> '{}' GROUP BY recent_at)
  INSERT INTO "millrace".tallies (queue, claimed_at, swept_at, totals, consumers)
  SELECT p_queue, max(claimed_at), max(swept_at), "millrace".sum_of(array_agg(totals) || array_agg(recent)),
    "millrace".live_consumers(p_now, array_agg(consumers))
  FROM folded;
  RETURN cardinality(slots) = 10000;
END $$;
--> statement-breakpoint
-- Also deletes old history. Returns whether there may be more to do.
CREATE OR REPLACE FUNCTION "millrace".note_sweep(p_now bigint, p_queue text, p_limit int, p_history_kept bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  has_more boolean := "millrace".fold_tallies(p_now, p_queue);
  own "millrace".tallies;
  deleted int;
BEGIN
  IF NOT EXISTS (SELECT FROM "millrace".tallies WHERE queue = p_queue AND swept_at > p_now - 60000) THEN
    own := "millrace".own_tally(p_queue);
    UPDATE "millrace".tallies SET swept_at = p_now WHERE queue = p_queue AND slot = own.slot;
  END IF;
  DELETE FROM "millrace".history WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".history WHERE queue = p_queue AND at < p_now - p_history_kept
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED));
  GET DIAGNOSTICS deleted = ROW_COUNT;
  RETURN has_more OR deleted = p_limit;
END $$;
--> statement-breakpoint
-- A queue's statistics are always stale, and a function keeps its plans. These settings leave each
-- statement one way to run, by its index. A wait for a lock ends before the client gives up, or the
-- call would commit long after. All last only for the call. The file's name sorts it last.
DO $$
DECLARE
  entry text;
BEGIN
  FOREACH entry IN ARRAY ARRAY['enqueue', 'take_turn', 'settle', 'claim', 'sweep', 'outlook', 'read_outbox',
    'cancel', 'revive', 'amend', 'purge', 'configure', 'change_schedules',
    'save', 'fence', 'read_journal', 'deliver', 'read_metrics']
  LOOP
    EXECUTE format('ALTER FUNCTION "millrace".%I SET enable_seqscan = off SET enable_bitmapscan = off
      SET jit = off SET plan_cache_mode = force_generic_plan SET lock_timeout = 8000', entry);
  END LOOP;
  -- It reads all its jobs in one pass over the index, and matches them to its arguments by hashing.
  ALTER FUNCTION "millrace".settle SET enable_nestloop = off SET enable_mergejoin = off;
  -- It stops at the last key that it needs, so it must not sort them all first.
  ALTER FUNCTION "millrace".in_rounds SET enable_sort = off;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".millrace_version() RETURNS int LANGUAGE sql AS 'SELECT 1';

INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,dead,4,1)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(paused,ready,7,1)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,waiting,6,2)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,succeeded,3,2)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,running,2,1)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,cancelled,8,1)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,scheduled,5,2)'::millrace.counts).*) t;
INSERT INTO millrace.counts (queue, state, slot, jobs) OVERRIDING SYSTEM VALUE SELECT queue, state, slot, jobs FROM (SELECT ('(default,ready,1,1)'::millrace.counts).*) t;
INSERT INTO millrace.entries (at, job_id, name, body) OVERRIDING SYSTEM VALUE SELECT at, job_id, name, body FROM (SELECT ('(1798761600000,1kabe2hn3otd8aeg3da0000_default,~1kabe2hn5chacsh2ush0000_,"{""weight"":1000000,""order"":""1kabe2hn5chacsh2ush0000_"",""signal"":""go""}
""early""")'::millrace.entries).*) t;
INSERT INTO millrace.entries (at, job_id, name, body) OVERRIDING SYSTEM VALUE SELECT at, job_id, name, body FROM (SELECT ('(1798761600000,1kabe2hn3otd8aeg3da0000_default,1,"{""seq"":1,""key"":""step 0 before"",""startedAt"":1798761600000,""attempts"":1,""end"":""succeeded"",""finishedAt"":1798761600000}
""saved""")'::millrace.entries).*) t;
INSERT INTO millrace.entries (at, job_id, name, body) OVERRIDING SYSTEM VALUE SELECT at, job_id, name, body FROM (SELECT ('(1798761600000,1kabe2hn3otd8aeg3da0000_default,2,"{""seq"":2,""key"":""sleep 0 night"",""startedAt"":1798761600000,""until"":1798790400000}
")'::millrace.entries).*) t;
INSERT INTO millrace.entries (at, job_id, name, body) OVERRIDING SYSTEM VALUE SELECT at, job_id, name, body FROM (SELECT ('(1798761600000,1kabe2hnmavpnq7nh4g0000_default,1,"{""seq"":1,""key"":""call 0 group"",""startedAt"":1798761600000,""children"":[""1kabe2hog0p7qhbsgr80000_default"",""1kabe2hog0p7qhbsgr80001_paused""],""policy"":""fail-fast"",""revivals"":0}
")'::millrace.entries).*) t;
INSERT INTO millrace.entries (at, job_id, name, body) OVERRIDING SYSTEM VALUE SELECT at, job_id, name, body FROM (SELECT ('(1798761600000,1kabe2hnmavpnq7nh4g0000_default,~1kabe2hsb4mqvlgt66h0000_,"{""weight"":1,""order"":""1kabe2hsb4mqvlgt66h0000_"",""child"":""1kabe2hog0p7qhbsgr80000_default""}
1")'::millrace.entries).*) t;
INSERT INTO millrace.gates (queue, is_paused, declared, overrides, turn, keyless_turn) OVERRIDING SYSTEM VALUE SELECT queue, is_paused, declared, overrides, turn, keyless_turn FROM (SELECT ('(paused,t,{},{},0,0,,,,,,)'::millrace.gates).*) t;
INSERT INTO millrace.gates (queue, is_paused, declared, overrides, turn, keyless_turn) OVERRIDING SYSTEM VALUE SELECT queue, is_paused, declared, overrides, turn, keyless_turn FROM (SELECT ('(default,f,{},"{""rate"": {""per"": 1000, ""limit"": 100}, ""perKey"": 1}",0,0,,1,100,1000,,)'::millrace.gates).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT (E'(1798761600000,1799971200000,1799971200000,,1798761600000,1798761600000,1798761600000,,,,,,0,1,0,1kabe2hmo0s5ftlc4r00000_default,default,dead,dead,tajt5unh6de59b5k,,broken,"",,,,,,"{""label"":""dead""}",,,,"{""{\\\\""attempt\\\\"":1,\\\\""at\\\\"":1798761600000,\\\\""name\\\\"":\\\\""PermanentError\\\\"",\\\\""message\\\\"":\\\\""Broken\\\\"",\\\\""code\\\\"":\\\\""permanent\\\\"",\\\\""stack\\\\"":\\\\""PermanentError: Broken\\\\""}""}")'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT (E'(1798761600000,1801353600000,,2592000000,1798761600000,1798761600000,1798761600000,,,,,,0,1,0,1kabe2hgim6lugsglgn0000_default,default,succeeded,,tajt5unh6de59b5k,,echo,"",,,,once,,"{""label"":""succeeded""}","""é\\\\u0000\\\\ud800""","""é\\\\u0000\\\\ud800""",,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT (E'(1798765200000,1798765200000,1798765200000,,1798761600000,1798761600000,,,,,,,0,1,0,1kabe2hmr0n63mp8ne10000_default,default,scheduled,scheduled,tajt5unh6de59b5k,,flaky,"",,,,,,"{""label"":""retrying""}",,,,"{""{\\\\""attempt\\\\"":1,\\\\""at\\\\"":1798761600000,\\\\""name\\\\"":\\\\""Error\\\\"",\\\\""message\\\\"":\\\\""Not yet\\\\"",\\\\""stack\\\\"":\\\\""Error: Not yet\\\\""}""}")'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,1798790400000,1798790400000,,1798761600000,1798761600000,,,1000000,,,0,0,0,0,1kabe2hn3otd8aeg3da0000_default,default,waiting,waiting,tajt5unh6de59b5k,,sleeper,"",,,,,,"{""label"":""sleeping""}",,,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,9000000000000000,9000000000000000,,1798761600000,1798761600000,,,1,2,,0,0,0,0,1kabe2hnmavpnq7nh4g0000_default,default,waiting,waiting,tajt5unh6de59b5k,,millrace.flow,"",,,,,,"{""label"":""flow""}","{""flow"":{""chain"":[{""group"":[{""job"":""echo"",""input"":1},{""job"":""echo"",""input"":2,""queue"":""paused""}]},{""job"":""echo""}]}}",,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,,,,1798761600000,,,,,,,,0,0,0,1kabe2hog0p7qhbsgr80001_paused,paused,ready,ready,,,echo,"",,,,,"1kabe2hnmavpnq7nh4g0000_default fail-fast",,2,,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,1798848000000,,,1798761600000,1798761600000,1798761600000,,,,,,0,1,0,1kabe2hog0p7qhbsgr80000_default,default,succeeded,,16elupfqo66afi4k,,echo,"",,,,,"1kabe2hnmavpnq7nh4g0000_default fail-fast",,1,1,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,1798761630000,,,1798761600000,1798761600000,,,,,,,0,0,0,1kabe2hsu3e6nnsgo9o0000_default,default,running,,gone,,echo,"",,,,,,"{""label"":""running""}","""abandoned""",,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,1799971200000,1799971200000,,1798761600000,,1798761600000,,,,,,0,0,0,1kabe2ht759cvijgthh0000_default,default,cancelled,cancelled,,p05tjlrlk11ourht,echo,"",,,,,,"{""label"":""cancelled""}","""again""",,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798768800000,1798768800000,1798768800000,,1798761600000,,,,,,,,0,0,0,1kabe2htdguvktdu76h0000_default,default,scheduled,scheduled,,,echo,"",,only,only,,,"{""label"":""scheduled""}","""later""",,,)'::millrace.jobs).*) t;
INSERT INTO millrace.jobs (run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors) OVERRIDING SYSTEM VALUE SELECT run_at, due_at, keep_for, enqueued_at, started_at, finished_at, expires_at, mail, awaits, woken_at, revivals, priority, attempts, lost_leases, id, queue, state, lease, change_token, name, limit_key, unique_key, idempotency_key, parent, meta, input, result, progress, errors FROM (SELECT ('(1798761600000,,,,1798761600000,,,,,,,,0,0,0,1kabe2htfnes3e8kbhr0000_default,default,ready,ready,,,echo,customer,,,,,,"{""label"":""ready""}","""xxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxxx""",,,)'::millrace.jobs).*) t;
INSERT INTO millrace.key_news (slot, priority, queue, limit_key) OVERRIDING SYSTEM VALUE SELECT slot, priority, queue, limit_key FROM (SELECT ('(1,0,default,customer)'::millrace.key_news).*) t;
INSERT INTO millrace.leases (due_at, held, is_extended, queue, lease, ids) OVERRIDING SYSTEM VALUE SELECT due_at, held, is_extended, queue, lease, ids FROM (SELECT ('(1798761630000,1,f,default,gone,{1kabe2hsu3e6nnsgo9o0000_default})'::millrace.leases).*) t;
INSERT INTO millrace.schedules (due_at, is_declared, name, queue, revision, state) OVERRIDING SYSTEM VALUE SELECT due_at, is_declared, name, queue, revision, state FROM (SELECT (E'(1798790400000,f,daily,default,3vpk2so1j47feupa,"{""definition"":{""name"":""daily"",""job"":""echo"",""queue"":""default"",""input"":""\\\\""tick\\\\"""",""priority"":0,""timing"":{""cron"":""0 9 * * *"",""timezone"":""Europe/Berlin""},""missed"":""latest"",""overlap"":""allow""},""isPaused"":false,""nextSlot"":1798790400000,""lastSlot"":null}")'::millrace.schedules).*) t;
INSERT INTO millrace.successes (due_at, slot, queue, ids) OVERRIDING SYSTEM VALUE SELECT due_at, slot, queue, ids FROM (SELECT ('(1801353600000,1,default,{1kabe2hgim6lugsglgn0000_default})'::millrace.successes).*) t;
INSERT INTO millrace.successes (due_at, slot, queue, ids) OVERRIDING SYSTEM VALUE SELECT due_at, slot, queue, ids FROM (SELECT ('(1798848000000,2,default,{1kabe2hog0p7qhbsgr80000_default})'::millrace.successes).*) t;
INSERT INTO millrace.tallies (slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers) OVERRIDING SYSTEM VALUE SELECT slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers FROM (SELECT ('(1,1798761600000,1798761600000,,default,"{""dead"": 1, ""run1"": 6, ""wait1"": 6, ""retried"": 1, ""enqueued"": 9, ""cancelled"": 1, ""succeeded"": 2}",{},"{""drain 9jjjsdvk"": [1798761600000, 1798761660000]}")'::millrace.tallies).*) t;
INSERT INTO millrace.tallies (slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers) OVERRIDING SYSTEM VALUE SELECT slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers FROM (SELECT ('(2,1798761600000,,,paused,"{""enqueued"": 1}",{},{})'::millrace.tallies).*) t;
INSERT INTO millrace.tallies (slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers) OVERRIDING SYSTEM VALUE SELECT slot, recent_at, claimed_at, swept_at, queue, recent, totals, consumers FROM (SELECT ('(3,1798761600000,,,default,"{""enqueued"": 1}",{},{})'::millrace.tallies).*) t;
SELECT setval('millrace.counts_slot_seq', 8);
SELECT setval('millrace.key_news_slot_seq', 1);
SELECT setval('millrace.successes_slot_seq', 2);
SELECT setval('millrace.tallies_slot_seq', 3);
