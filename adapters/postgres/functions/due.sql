-- Locks the first jobs whose time in this state is up, passing over those that another call has.
CREATE OR REPLACE FUNCTION "millrace".lock_due(p_now bigint, p_queue text, p_state text, p_limit int)
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT id FROM "millrace".jobs WHERE queue = p_queue AND state = p_state AND due_at <= p_now
    ORDER BY due_at LIMIT p_limit FOR UPDATE SKIP LOCKED);
END $$;
--> statement-breakpoint
-- Readies scheduled jobs that are due and jobs whose lease has run out. Counts the latter.
CREATE OR REPLACE FUNCTION "millrace".ready_what_is_due(p_now bigint, p_queue text, p_limit int)
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  due text[] := "millrace".lock_due(p_now, p_queue, 'scheduled', p_limit);
  expired text[] := "millrace".lock_due(p_now, p_queue, 'running', p_limit);
BEGIN
  IF cardinality(due) > 0 THEN
    UPDATE "millrace".jobs SET state = 'ready', due_at = NULL WHERE id = ANY (due);
    PERFORM "millrace".count_move(p_queue, 'scheduled', 'ready', cardinality(due));
  END IF;
  IF cardinality(expired) > 0 THEN
    UPDATE "millrace".jobs SET state = 'ready', due_at = NULL, lease = NULL, lost_leases = lost_leases + 1
    WHERE id = ANY (expired);
    PERFORM "millrace".count_move(p_queue, 'running', 'ready', cardinality(expired));
  END IF;
  RETURN cardinality(expired);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".next_due_at(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN least(
    (SELECT least(run_at, p_now) FROM "millrace".jobs WHERE queue = p_queue AND state = 'ready'
      ORDER BY priority, run_at, id LIMIT 1),
    (SELECT due_at FROM "millrace".jobs WHERE queue = p_queue AND state = 'scheduled'
      AND due_at IS NOT NULL ORDER BY due_at LIMIT 1),
    (SELECT due_at FROM "millrace".jobs WHERE queue = p_queue AND state = 'running'
      AND due_at IS NOT NULL ORDER BY due_at LIMIT 1));
END $$;
