-- Locks the first jobs whose time in this state is up, passing over those that another call has.
-- A locked row stays where it is, so it is found again by its place and not through an index.
CREATE OR REPLACE FUNCTION "millrace".lock_due(p_now bigint, p_queue text, p_state text, p_limit int)
RETURNS tid[] LANGUAGE plpgsql AS $$
BEGIN
  RETURN ARRAY(
    SELECT ctid FROM "millrace".jobs
    WHERE queue = p_queue AND indexed_state = p_state AND indexed_due_at <= p_now
    ORDER BY indexed_due_at LIMIT p_limit FOR UPDATE SKIP LOCKED);
END $$;
--> statement-breakpoint
-- Readies scheduled jobs that are due and jobs whose lease has run out. Counts the latter.
CREATE OR REPLACE FUNCTION "millrace".ready_what_is_due(p_now bigint, p_queue text, p_limit int)
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  due tid[] := "millrace".lock_due(p_now, p_queue, 'scheduled', p_limit);
BEGIN
  IF cardinality(due) > 0 THEN
    UPDATE "millrace".jobs SET state = 'ready', due_at = NULL WHERE ctid = ANY (due);
    PERFORM "millrace".count_move(p_queue, 'scheduled', 'ready', cardinality(due));
  END IF;
  RETURN "millrace".recover(p_now, p_queue, p_limit);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".next_due_at(p_now bigint, p_queue text)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN least(
    (SELECT least(run_at, p_now) FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = 'ready'
      ORDER BY priority, run_at, id LIMIT 1),
    (SELECT indexed_due_at FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = 'scheduled'
      AND indexed_due_at IS NOT NULL ORDER BY indexed_due_at LIMIT 1),
    (SELECT due_at FROM "millrace".leases WHERE queue = p_queue ORDER BY due_at LIMIT 1));
END $$;
