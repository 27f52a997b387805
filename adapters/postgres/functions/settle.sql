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
  succeeded_ids text[];
  deleted int[] := '{}';
  -- What was applied: how many jobs of each lease went to each state.
  leases text[];
  states text[];
  counts bigint[];
  to_line_up text[];
  tagged text[];
  restarted text[];
  deleted_ids text[];
  moved record;
  applied bigint := 0;
  some_jobs bigint;
  retried bigint := 0;
  succeeded bigint := 0;
  dead bigint := 0;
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
      RETURNING write.place, job.lease, job.id, job.woken_at)
    SELECT ARRAY(SELECT place FROM gone), array_agg(lease), array_agg('deleted'::text), array_agg(jobs),
      ARRAY(SELECT id FROM gone), (SELECT array_agg(id) FROM gone WHERE woken_at = -1)
    INTO deleted, leases, states, counts, deleted_ids, tagged
    FROM (SELECT lease, count(*) AS jobs FROM gone GROUP BY lease) AS grouped;
    PERFORM "millrace".delete_belongings(deleted_ids, tagged);
    IF p_dead IS NOT NULL THEN
      deleted_dead := cardinality(ARRAY(SELECT unnest(p_dead) INTERSECT SELECT unnest(deleted)));
    END IF;
  END IF;

  -- Under a backlog most acks differ only in their ids, but for a few of the claim before. They need no join.
  IF p_states = '{succeeded}' AND p_progress = '{NULL}' AND p_errors = '{NULL}' AND cardinality(p_waits) = 1
    AND cardinality(p_attempts) = 1 AND cardinality(p_results) = 1 AND last_lease <= 32
    AND NOT earlier && p_ids[last_lease:]
  THEN
    IF last_lease > 1 THEN
      earlier_held := ARRAY(SELECT id || ' ' || lease FROM unnest(earlier, p_leases) AS each (id, lease));
    END IF;
    WITH changed AS (
      UPDATE "millrace".jobs SET state = 'succeeded', due_at = p_now + p_waits[1], finished_at = p_now,
        attempts = p_attempts[1], result = p_results[1]
      WHERE id = ANY (p_ids) AND state = 'running' AND queue = p_queue AND started_at IS NOT NULL
        AND CASE WHEN id = ANY (earlier) THEN id || ' ' || lease = ANY (earlier_held) ELSE lease = usual_lease END
      RETURNING id, lease)
    SELECT array_agg(id), coalesce(array_agg(lease) FILTER (WHERE lease <> usual_lease), '{}')
    INTO succeeded_ids, leases FROM changed;
    counts := array_fill(1, ARRAY[cardinality(leases)]);
    IF cardinality(succeeded_ids) > cardinality(leases) THEN
      counts := counts || (cardinality(succeeded_ids) - cardinality(leases))::bigint;
      leases := leases || usual_lease;
    END IF;
    states := array_fill('succeeded'::text, ARRAY[cardinality(leases)]);
    IF succeeded_ids IS NOT NULL THEN
      INSERT INTO "millrace".successes (queue, due_at, ids) VALUES (p_queue, p_now + p_waits[1], succeeded_ids);
    END IF;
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

  FOREACH some_jobs IN ARRAY coalesce(counts, '{}') LOOP applied := applied + some_jobs; END LOOP;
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
    IF moved.state IN ('succeeded', 'deleted') THEN succeeded := succeeded + moved.jobs;
    ELSIF moved.state = 'dead' THEN dead := moved.jobs;
    ELSIF moved.state <> 'running' THEN PERFORM "millrace".announce(p_channel, p_queue);
    END IF;
  END LOOP;

  IF succeeded + dead + retried > 0 OR p_timings IS NOT NULL AND 'running' <> ANY (states) THEN
    PERFORM "millrace".tally(p_now, p_queue, coalesce(p_timings, '{}')
      || jsonb_build_object('succeeded', succeeded - deleted_dead, 'dead', dead + deleted_dead, 'retried', retried));
  END IF;
  IF p_consumer IS NOT NULL AND 'running' = ANY (states) THEN
    PERFORM "millrace".note_consumer(p_now, p_queue, p_consumer, p_consumer_kept, false);
  END IF;
  IF applied = cardinality(p_ids) THEN RETURN '[]'; END IF;

  -- A job that this same lease has already settled in this way is not refused: the call is a repeat.
  RETURN (
    SELECT coalesce(json_agg(
      "millrace".refusal(write.id, write.lease, job.state, job.lease, job.change_token = write.lease) ORDER BY place), '[]')
    FROM "millrace".writes(p_ids, p_leases, p_states) AS write
    LEFT JOIN (SELECT id, lease, state, change_token FROM "millrace".jobs WHERE id = ANY (p_ids)) AS job USING (id)
    WHERE place NOT IN (SELECT unnest(deleted)) AND (job.lease = write.lease AND (job.state = write.state
      OR job.state IN ('ready', 'scheduled') AND write.state IN ('ready', 'scheduled', 'waiting'))) IS NOT TRUE);
END $$;
