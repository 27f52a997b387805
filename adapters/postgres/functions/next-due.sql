-- When the first lease ends, or the first scheduled or waiting job falls due, or the first ready one expires.
CREATE OR REPLACE FUNCTION "millrace".first_timer(p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT nullif(least(min(first.due_at),
      (SELECT due_at FROM "millrace".leases WHERE queue = p_queue ORDER BY due_at LIMIT 1)), "millrace".never())
    FROM unnest('{scheduled,waiting,ready}'::text[]) AS each (state), LATERAL (
      SELECT indexed_due_at AS due_at FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = each.state
        AND indexed_due_at IS NOT NULL ORDER BY indexed_due_at LIMIT 1) AS first);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".first_keyless_start(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
  first_start bigint;
BEGIN
  SELECT least(run_at, p_now) INTO first_start FROM "millrace".ready_jobs(p_queue, '')
  ORDER BY priority, run_at, id LIMIT 1;
  RETURN first_start;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".next_due_at(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
  gate "millrace".gates;
  next_start bigint;
BEGIN
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue;
  IF gate.is_paused THEN
    RETURN (SELECT due_at FROM "millrace".leases WHERE queue = p_queue ORDER BY due_at LIMIT 1);
  END IF;
  IF coalesce("millrace".free_slots(gate), 1) > 0 THEN
    next_start := least("millrace".first_keyless_start(p_now, p_queue),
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
  RETURN least(next_start, "millrace".first_timer(p_queue));
END $$;
--> statement-breakpoint
-- The contract's NextDue.
CREATE OR REPLACE FUNCTION "millrace".due_times(p_now bigint, p_queue text, p_next_due bigint)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN jsonb_build_object('now', p_now, 'nextDueAt', p_next_due,
    'nextScheduleAt', (SELECT due_at FROM "millrace".schedules WHERE queue = p_queue ORDER BY due_at LIMIT 1),
    'hasOutbox', EXISTS (SELECT FROM "millrace".outbox WHERE queue = p_queue));
END $$;
--> statement-breakpoint
-- The same, worked out here unless the caller has seen a job that is due.
CREATE OR REPLACE FUNCTION "millrace".outlook(p_now bigint, p_queue text, p_next_due bigint)
RETURNS jsonb LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN "millrace".due_times(p_now, p_queue, coalesce(p_next_due, "millrace".next_due_at(p_now, p_queue)));
END $$;
--> statement-breakpoint
-- When a queue next has a job, a schedule or its outbox to attend to.
CREATE OR REPLACE FUNCTION "millrace".next_due_of_any_kind(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN least("millrace".next_due_at(p_now, p_queue),
    (SELECT due_at FROM "millrace".schedules WHERE queue = p_queue ORDER BY due_at LIMIT 1),
    (SELECT p_now FROM "millrace".outbox WHERE queue = p_queue LIMIT 1));
END $$;
--> statement-breakpoint
-- The queues for which that is by p_until. Most idle ones are ruled out without working it out.
CREATE OR REPLACE FUNCTION "millrace".queues_due_by(p_now bigint, p_until bigint)
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY
    SELECT listed.queue FROM (
      SELECT queue, sum(jobs) FILTER (WHERE state IN ('ready', 'running')) AS active,
        sum(jobs) FILTER (WHERE state IN ('scheduled', 'waiting')) AS later
      FROM (SELECT queue, state, jobs FROM "millrace".counts UNION ALL SELECT queue, NULL, 0 FROM "millrace".gates) AS named
      GROUP BY queue OFFSET 0) AS listed
    WHERE CASE WHEN active > 0
        OR (SELECT true FROM "millrace".outbox WHERE queue = listed.queue LIMIT 1)
        OR (SELECT true FROM "millrace".schedules WHERE queue = listed.queue AND due_at <= p_until LIMIT 1)
        OR (later > 0 AND (SELECT true FROM "millrace".jobs WHERE queue = listed.queue
          AND indexed_state = ANY ('{scheduled,waiting}') AND indexed_due_at <= p_until LIMIT 1))
      THEN "millrace".next_due_of_any_kind(p_now, listed.queue) <= p_until END;
END $$;
