-- Applies acks, retries and extensions, each as the state it leads to and the wait until the job is
-- next due. Returns the refusals.
--
-- Jobs are found by "id = ANY (ARRAY[x])". With a plain "=", a plan made while the table was nearly
-- empty may read all of it for each call, long after it has grown.
CREATE OR REPLACE FUNCTION "millrace".settle(
  p_now bigint, p_queue text, p_channel text, p_max_errors int,
  p_ids text[], p_leases text[], p_states text[], p_waits bigint[], p_progress text[],
  p_attempts int[], p_lost_leases int[], p_errors text[], p_results text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  deleted bigint[] := '{}';
  applied bigint := 0;
  moved record;
BEGIN
  IF 'deleted' = ANY (p_states) THEN
    WITH gone AS (
      DELETE FROM "millrace".jobs AS job
      USING unnest(p_ids, p_leases, p_states) WITH ORDINALITY AS write (id, lease, state, place)
      WHERE write.state = 'deleted' AND job.id = ANY (ARRAY[write.id])
        AND job.lease = write.lease AND job.state = 'running' AND job.queue = p_queue
      RETURNING write.place)
    SELECT coalesce(array_agg(place), '{}') INTO deleted FROM gone;
    applied := cardinality(deleted);
    PERFORM "millrace".recount(p_queue, 'running', -applied);
  END IF;

  FOR moved IN
    WITH changed AS (
      UPDATE "millrace".jobs AS job SET
        state = write.state,
        run_at = CASE WHEN write.state IN ('ready', 'scheduled')
          THEN coalesce(p_now + write.wait, job.run_at) ELSE job.run_at END,
        due_at = CASE write.state
          WHEN 'ready' THEN NULL
          WHEN 'running' THEN greatest(job.due_at, p_now + write.wait)
          ELSE p_now + write.wait END,
        finished_at = CASE WHEN write.state IN ('succeeded', 'dead') THEN p_now END,
        progress = coalesce(write.progress, job.progress),
        attempts = coalesce(write.attempts, job.attempts),
        lost_leases = coalesce(write.lost_leases, job.lost_leases),
        errors = CASE WHEN write.error IS NULL THEN job.errors
          ELSE job.errors[cardinality(job.errors) - p_max_errors + 2:] || write.error END,
        result = write.result
      FROM unnest(p_ids, p_leases, p_states, p_waits, p_progress, p_attempts, p_lost_leases, p_errors, p_results)
        AS write (id, lease, state, wait, progress, attempts, lost_leases, error, result)
      WHERE write.state <> 'deleted' AND job.id = ANY (ARRAY[write.id])
        AND job.lease = write.lease AND job.state = 'running' AND job.queue = p_queue
      RETURNING job.state)
    SELECT state, count(*) AS jobs FROM changed GROUP BY state
  LOOP
    applied := applied + moved.jobs;
    CONTINUE WHEN moved.state = 'running';
    PERFORM "millrace".count_move(p_queue, 'running', moved.state, moved.jobs);
    IF moved.state IN ('ready', 'scheduled') AND p_channel IS NOT NULL THEN
      PERFORM pg_notify(p_channel, p_queue);
    END IF;
  END LOOP;
  IF applied = cardinality(p_ids) THEN RETURN '[]'; END IF;

  -- A job that this same lease has already settled in this way is not refused: the call is a repeat.
  RETURN (
    SELECT coalesce(json_agg(json_build_object('id', write.id, 'lease', write.lease,
      'reason', CASE job.state WHEN 'cancelled' THEN 'cancelled' ELSE 'lost' END) ORDER BY place), '[]')
    FROM unnest(p_ids, p_leases, p_states) WITH ORDINALITY AS write (id, lease, state, place)
    LEFT JOIN LATERAL (SELECT lease, state FROM "millrace".jobs WHERE id = write.id LIMIT 1) AS job ON true
    WHERE place <> ALL (deleted) AND (job.lease = write.lease AND (job.state = write.state
      OR job.state IN ('ready', 'scheduled') AND write.state IN ('ready', 'scheduled'))) IS NOT TRUE);
END $$;
