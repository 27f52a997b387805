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
    SELECT limit_key, priority, greatest(enqueued_at, run_at) INTO lane_key, lane_priority, since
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
    SELECT lease, ids, held, is_extended FROM "millrace".leases
    WHERE queue = p_queue AND due_at <= p_now AND NOT starts_with(lease, 'v-')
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
