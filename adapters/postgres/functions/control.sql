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
  IF live <> '{}' THEN PERFORM "millrace".tally_one(p_now, p_queue, 'cancelled', cardinality(live)); END IF;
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
        attempts = 0, lost_leases = 0, progress = NULL, result = NULL, run_at = p_now, due_at = NULL, expires_at = NULL,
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
CREATE OR REPLACE FUNCTION "millrace".reopen(
  p_now bigint, p_queue text, p_channel text, p_id text, p_token text, p_name text, p_body text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  job record;
  kept record;
BEGIN
  SELECT state, due_at, revivals, change_token INTO job FROM "millrace".jobs WHERE id = p_id FOR UPDATE;
  IF job.change_token = p_token THEN RETURN true; END IF;
  IF job.revivals IS NULL OR json_array_length(
    "millrace".revive(p_now, p_queue, p_channel, ARRAY[p_id], p_token, '{succeeded,dead,cancelled}')) = 0
  THEN
    RETURN false;
  END IF;
  INSERT INTO "millrace".entries (at, job_id, name, body) VALUES (p_now, p_id, p_name || job.revivals + 1, p_body)
  ON CONFLICT DO NOTHING;
  -- A row that is locked is being swept, and the sweep passes over a job that is live.
  SELECT ctid AS place, array_remove(ids, p_id) AS others INTO kept FROM "millrace".successes
  WHERE job.state = 'succeeded' AND queue = p_queue AND due_at = job.due_at AND p_id = ANY (ids)
  FOR UPDATE SKIP LOCKED;
  IF kept.others = '{}' THEN DELETE FROM "millrace".successes WHERE ctid = kept.place;
  ELSE UPDATE "millrace".successes SET ids = kept.others WHERE ctid = kept.place;
  END IF;
  RETURN true;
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
