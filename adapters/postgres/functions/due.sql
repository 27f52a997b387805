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
-- Readies locked jobs that are scheduled, or else waiting. One that has waited goes to the back of its priority.
CREATE OR REPLACE FUNCTION "millrace".make_ready(p_now bigint, p_queue text, p_from text, p_places tid[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  keyed text[];
BEGIN
  IF cardinality(p_places) = 0 THEN RETURN; END IF;
  WITH readied AS (
    UPDATE "millrace".jobs SET state = 'ready', due_at = expires_at,
      run_at = CASE p_from WHEN 'waiting' THEN greatest(run_at, least(due_at, p_now)) ELSE run_at END
    WHERE ctid = ANY (p_places) RETURNING id, limit_key)
  SELECT array_agg(id) INTO keyed FROM readied WHERE limit_key <> '';
  PERFORM "millrace".note_keys(p_queue, keyed);
  PERFORM "millrace".count_move(p_queue, p_from, 'ready', cardinality(p_places));
END $$;
--> statement-breakpoint
-- Readies scheduled and waiting jobs that are due, and jobs whose lease has run out. Counts the last.
-- Enter the gate first, or another call could ready a key's later job while this one has not committed.
CREATE OR REPLACE FUNCTION "millrace".ready_what_is_due(p_now bigint, p_queue text, p_limit int, p_due_limit int)
RETURNS int LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".make_ready(p_now, p_queue, 'scheduled', "millrace".lock_due(p_now, p_queue, 'scheduled', p_due_limit));
  PERFORM "millrace".make_ready(p_now, p_queue, 'waiting', "millrace".lock_due(p_now, p_queue, 'waiting', p_due_limit));
  RETURN "millrace".recover(p_now, p_queue, p_limit);
END $$;
--> statement-breakpoint
-- Whether more scheduled jobs, or more waiting ones, are due than p_limit.
CREATE OR REPLACE FUNCTION "millrace".has_more_due(p_now bigint, p_queue text, p_limit int)
RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (
    SELECT FROM unnest('{scheduled,waiting}'::text[]) AS each (state), LATERAL (
      SELECT FROM "millrace".jobs WHERE queue = p_queue AND indexed_state = each.state AND indexed_due_at <= p_now
      ORDER BY indexed_due_at OFFSET p_limit LIMIT 1) AS beyond);
END $$;
