-- The calls that only delete jobs. They are how a full database gets its room back, so each does without
-- any other write that is refused for want of room.

-- Whatever deletes jobs calls this. A trigger would do, but adding one locks the table.
CREATE OR REPLACE FUNCTION "millrace".delete_belongings(p_ids text[], p_tagged text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF p_tagged IS NOT NULL THEN PERFORM "millrace".delete_tags(p_tagged); END IF;
  -- Channels sort before every job's stream.
  IF EXISTS (SELECT FROM "millrace".pieces WHERE stream >= '0') THEN
    DELETE FROM "millrace".pieces WHERE stream = ANY (p_ids || ARRAY(SELECT unnest(p_ids) || ' logs'));
  END IF;
END $$;
--> statement-breakpoint
-- Deletes what goes with the jobs, and counts them.
CREATE OR REPLACE FUNCTION "millrace".after_deleting(p_queue text, p_state text, p_ids text[], p_tagged text[])
RETURNS int LANGUAGE plpgsql AS $$
BEGIN
  IF p_ids IS NULL THEN RETURN 0; END IF;
  PERFORM "millrace".delete_belongings(p_ids, p_tagged);
  BEGIN
    PERFORM "millrace".recount(p_queue, p_state, -cardinality(p_ids));
  EXCEPTION WHEN disk_full THEN
    -- The lock keeps this from committing unseen during repair_counts().
    PERFORM pg_advisory_xact_lock_shared('"millrace".exact_counts'::regclass::bigint);
    DELETE FROM "millrace".exact_counts;
  END;
  RETURN cardinality(p_ids);
END $$;
--> statement-breakpoint
-- Counts every queue's jobs afresh, if some were deleted while the counts could not be written.
CREATE OR REPLACE FUNCTION "millrace".repair_counts()
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF EXISTS (SELECT FROM "millrace".exact_counts) THEN RETURN; END IF;
  IF NOT pg_try_advisory_xact_lock('"millrace".exact_counts'::regclass::bigint) THEN RETURN; END IF;
  INSERT INTO "millrace".exact_counts VALUES (1) ON CONFLICT DO NOTHING;
  -- One statement sees the jobs and the counts as of one moment, so other writers need not wait.
  INSERT INTO "millrace".counts (queue, state, jobs)
  SELECT queue, state, sum(jobs) FROM (
    SELECT queue, state, count(*) AS jobs FROM "millrace".jobs GROUP BY queue, state
    UNION ALL SELECT queue, state, -jobs FROM "millrace".counts) AS both_sides
  GROUP BY queue, state HAVING sum(jobs) <> 0;
END $$;
--> statement-breakpoint
-- Deletes succeeded jobs whose time is up, and counts them. With p_only, it deletes no others.
-- A row of successes may still name jobs that have been deleted.
CREATE OR REPLACE FUNCTION "millrace".delete_succeeded(p_now bigint, p_queue text, p_limit int, p_only text[])
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  kept record;
  due text[] := '{}';
  going text[];
  staying text[];
  deleted text[];
  tagged text[];
BEGIN
  FOR kept IN
    SELECT ctid AS place, ids FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at, slot LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    IF p_only IS NULL THEN
      going := kept.ids[:p_limit - cardinality(due)];
      staying := kept.ids[cardinality(going) + 1:];
    ELSE
      going := ARRAY(SELECT unnest(kept.ids) INTERSECT SELECT unnest(p_only));
      staying := ARRAY(
        SELECT id FROM "millrace".jobs WHERE id = ANY (kept.ids) AND state = 'succeeded' AND due_at <= p_now
        EXCEPT SELECT unnest(going));
    END IF;
    IF staying = '{}' THEN
      DELETE FROM "millrace".successes WHERE ctid = kept.place;
    ELSIF going <> '{}' THEN
      BEGIN
        UPDATE "millrace".successes SET ids = staying WHERE ctid = kept.place;
      EXCEPTION WHEN disk_full THEN
        IF p_only IS NULL THEN
          going := kept.ids;
          DELETE FROM "millrace".successes WHERE ctid = kept.place;
        END IF;
      END;
    END IF;
    due := due || going;
    EXIT WHEN cardinality(due) >= p_limit OR (staying <> '{}' AND cardinality(due) >= cardinality(p_only));
  END LOOP;
  WITH went AS (
    DELETE FROM "millrace".jobs WHERE id = ANY (due) AND state = 'succeeded' AND due_at <= p_now RETURNING id, woken_at)
  SELECT array_agg(id), array_agg(id) FILTER (WHERE woken_at = -1) INTO deleted, tagged FROM went;
  RETURN "millrace".after_deleting(p_queue, 'succeeded', deleted, tagged);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".prune(p_now bigint, p_queue text, p_limit int, p_only text[])
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  deleted int := "millrace".delete_succeeded(p_now, p_queue, p_limit, p_only);
  finished text;
  due tid[];
  gone text[];
  tagged text[];
BEGIN
  FOREACH finished IN ARRAY '{dead,cancelled}'::text[] LOOP
    due := "millrace".lock_due(p_now, p_queue, finished, p_limit);
    WITH went AS (
      DELETE FROM "millrace".jobs WHERE ctid = ANY (due) AND (p_only IS NULL OR id IN (SELECT unnest(p_only)))
      RETURNING id, woken_at)
    SELECT array_agg(id), array_agg(id) FILTER (WHERE woken_at = -1) INTO gone, tagged FROM went;
    deleted := deleted + "millrace".after_deleting(p_queue, finished, gone, tagged);
  END LOOP;
  RETURN deleted;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".discard(p_now bigint, p_queue text, p_ids text[], p_states text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  chosen text[] := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state = ANY (p_states)
    ORDER BY id FOR UPDATE);
  batch record;
  deleted int := 0;
BEGIN
  BEGIN
    PERFORM "millrace".keep_receipts_of(p_now, p_queue, p_ids);
  EXCEPTION WHEN disk_full THEN NULL;
  END;
  FOR batch IN
    WITH gone AS (
      DELETE FROM "millrace".jobs WHERE id = ANY (chosen) AND NOT (finished_at IS NULL
        AND (parent IS NOT NULL OR (started_at IS NOT NULL AND (limit_key <> '' OR revivals IS NOT NULL))))
      RETURNING id, state, woken_at)
    SELECT state, array_agg(id) AS ids, array_agg(id) FILTER (WHERE woken_at = -1) AS tagged FROM gone GROUP BY state
  LOOP
    deleted := deleted + "millrace".after_deleting(p_queue, batch.state, batch.ids, batch.tagged);
  END LOOP;
  RETURN json_build_object('deleted', deleted,
    'awaited', ARRAY(SELECT id FROM "millrace".jobs WHERE id = ANY (chosen) ORDER BY id));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".purge(p_now bigint, p_queue text, p_ids text[])
RETURNS int LANGUAGE plpgsql AS $$
BEGIN
  RETURN "millrace".discard(p_now, p_queue, p_ids, '{dead}') ->> 'deleted';
END $$;
