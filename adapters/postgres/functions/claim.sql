-- A repeat can arrive while the first try is still running, and must see what that did. Gives back
-- p_now, so that nothing else can start before it.
CREATE OR REPLACE FUNCTION "millrace".take_turn(p_now bigint, p_lease text)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace claim ' || p_lease, 0));
  RETURN p_now;
END $$;
--> statement-breakpoint
-- p_refused is the result of settle(), and is an argument so that settle() is sure to run first.
CREATE OR REPLACE FUNCTION "millrace".claim(
  p_now bigint, p_queue text, p_lease text, p_lease_for bigint, p_limit int, p_max_bytes numeric,
  p_ready_limit int, p_refused json)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  chosen text[];
  is_repeat boolean;
  claimed json;
BEGIN
  chosen := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE queue = p_queue AND state = 'running' AND due_at IS NOT NULL AND lease = p_lease FOR UPDATE);
  is_repeat := cardinality(chosen) > 0;
  IF is_repeat THEN
    UPDATE "millrace".jobs SET due_at = greatest(due_at, p_now + p_lease_for) WHERE id = ANY (chosen);
  END IF;

  PERFORM "millrace".ready_what_is_due(p_now, p_queue, p_ready_limit);

  IF NOT is_repeat AND p_limit > 0 THEN
    chosen := ARRAY(
      SELECT id FROM (
        SELECT id, row_number() OVER line AS place, sum(bytes) OVER line AS bytes
        FROM (
          SELECT id, priority, run_at, coalesce(octet_length(input), 0) AS bytes
          FROM "millrace".jobs WHERE queue = p_queue AND state = 'ready'
          ORDER BY priority, run_at, id LIMIT p_limit FOR UPDATE SKIP LOCKED) AS locked
        WINDOW line AS (ORDER BY priority, run_at, id ROWS UNBOUNDED PRECEDING)) AS lined_up
      WHERE place = 1 OR bytes <= p_max_bytes);
    UPDATE "millrace".jobs
    SET state = 'running', lease = p_lease, due_at = p_now + p_lease_for, started_at = p_now
    WHERE id = ANY (chosen);
    PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(chosen));
  END IF;

  SELECT json_agg(json_build_array(id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at)
    ORDER BY priority, run_at, id)
  INTO claimed FROM "millrace".jobs WHERE id = ANY (chosen);
  RETURN json_build_object('jobs', coalesce(claimed, '[]'), 'refused', coalesce(p_refused, '[]'),
    'nextDueAt', "millrace".next_due_at(p_now, p_queue), 'now', p_now);
END $$;
