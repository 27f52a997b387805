-- Waits for any call that is claiming under this lease: a repeat can arrive while the first try is
-- still running, and must see what that did. Gives back p_now, so that nothing can start before it.
CREATE OR REPLACE FUNCTION "millrace".take_turn(p_now bigint, p_lease text)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace claim ' || p_lease, 0));
  RETURN p_now;
END $$;
--> statement-breakpoint
-- The jobs come back as one array for each column, which Postgres writes far faster than rows.
-- p_refused is the result of settle(), and is an argument so that settle() is sure to run first.
CREATE OR REPLACE FUNCTION "millrace".claim(
  p_now bigint, p_queue text, p_lease text, p_after text, p_lease_for bigint, p_limit int, p_max_bytes float8,
  p_ready_limit int, p_refused json)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  ids text[] := "millrace".ids_of_lease(p_queue, p_lease);
  places tid[];
  claimed json;
BEGIN
  IF p_after IS NOT NULL THEN
    PERFORM "millrace".take_turn(p_now, p_after);
    -- Either it found no jobs, or it has been overtaken and must still get the first of them.
    PERFORM FROM "millrace".leases WHERE queue = p_queue AND lease = p_after;
    IF NOT FOUND THEN p_limit := 0; END IF;
  END IF;

  IF ids IS NOT NULL THEN
    WITH renewed AS (
      UPDATE "millrace".jobs SET due_at = greatest(due_at, p_now + p_lease_for)
      WHERE id = ANY (ids) AND lease = p_lease AND state = 'running' RETURNING *)
    SELECT json_build_array(json_agg(id), json_agg(name), json_agg(input), json_agg(meta),
      json_agg(attempts), json_agg(lost_leases), json_agg(keep_for), json_agg(enqueued_at))
    INTO claimed FROM (SELECT * FROM renewed ORDER BY priority, run_at, id) AS lined_up
    HAVING count(*) > 0;
    PERFORM "millrace".update_lease(p_queue, p_lease, 0, true);
  END IF;

  PERFORM "millrace".ready_what_is_due(p_now, p_queue, p_ready_limit);

  IF claimed IS NULL AND p_limit > 0 THEN
    SELECT array_agg(ctid), array_agg(id),
      json_build_array(json_agg(id), json_agg(name), json_agg(input), json_agg(meta),
        json_agg(attempts), json_agg(lost_leases), json_agg(keep_for), json_agg(enqueued_at))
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
    END IF;
  END IF;

  RETURN json_build_object('jobs', claimed, 'refused', coalesce(p_refused, '[]'),
    'nextDueAt', "millrace".next_due_at(p_now, p_queue), 'now', p_now);
END $$;
