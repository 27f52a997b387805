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
  p_meta text, p_attempts int, p_lost_leases int, p_keep_for bigint)
RETURNS text LANGUAGE sql STABLE AS $$
  SELECT concat_ws(chr(31), '', p_id, p_name, coalesce(p_input, ''), p_enqueued_at,
    CASE WHEN p_meta IS NULL AND p_attempts = 0 AND p_lost_leases = 0 AND p_keep_for IS NULL THEN ''
      ELSE json_build_array(p_meta, p_attempts, p_lost_leases, p_keep_for)::text END)
$$;
--> statement-breakpoint
-- Returns JSON, followed by the packed jobs.
-- p_refused is the result of settle(), and is an argument so that settle() is sure to run first.
CREATE OR REPLACE FUNCTION "millrace".claim(
  p_now bigint, p_queue text, p_lease text, p_after text, p_lease_for bigint, p_limit int, p_max_bytes float8,
  p_ready_limit int, p_refused json)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  ids text[] := "millrace".ids_of_lease(p_queue, p_lease);
  places tid[];
  claimed text;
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
    SELECT string_agg("millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for), '')
    INTO claimed FROM (SELECT * FROM renewed ORDER BY priority, run_at, id) AS lined_up;
    PERFORM "millrace".update_lease(p_queue, p_lease, 0, true);
  END IF;

  PERFORM "millrace".ready_what_is_due(p_now, p_queue, p_ready_limit);

  IF claimed IS NULL AND p_limit > 0 THEN
    SELECT array_agg(ctid), array_agg(id),
      string_agg("millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for), '')
    INTO places, ids, claimed
    FROM (
      SELECT *, row_number() OVER line AS place, sum(octet_length(input)) OVER line AS bytes
      FROM (
        SELECT ctid, id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at
        FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = 'ready'
        ORDER BY priority, run_at, id LIMIT p_limit FOR UPDATE SKIP LOCKED) AS locked
      WINDOW line AS (ROWS UNBOUNDED PRECEDING)) AS lined_up
    WHERE place = 1 OR coalesce(bytes, 0) <= p_max_bytes;
    IF places IS NOT NULL THEN
      UPDATE "millrace".jobs
      SET state = 'running', lease = p_lease, due_at = p_now + p_lease_for, started_at = p_now
      WHERE ctid = ANY (places);
      INSERT INTO "millrace".leases (queue, lease, due_at, held, ids)
      VALUES (p_queue, p_lease, p_now + p_lease_for, cardinality(ids), ids);
      PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(places));
      -- Going on from the last job spares a second pass over the dead entries at the head of the index.
      SELECT least(job.run_at, p_now) INTO next_due FROM "millrace".jobs AS last, LATERAL (
        SELECT run_at FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = 'ready'
          AND (priority, run_at, id) > (last.priority, last.run_at, last.id)
        ORDER BY priority, run_at, id LIMIT 1) AS job
      WHERE last.id = ids[cardinality(ids)];
    END IF;
  END IF;

  RETURN concat(json_build_object('refused', coalesce(p_refused, '[]'),
    'nextDueAt', coalesce(next_due, "millrace".next_due_at(p_now, p_queue)), 'now', p_now), claimed);
END $$;
