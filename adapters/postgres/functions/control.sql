-- Cancels or revives a job that is in one of p_from. Returns whether this token has changed it.
CREATE OR REPLACE FUNCTION "millrace".change(
  p_now bigint, p_queue text, p_channel text, p_id text, p_token text, p_from text[], p_to text,
  p_keep_for bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  job record;
BEGIN
  SELECT queue, state, lease, change_token INTO job FROM "millrace".jobs WHERE id = p_id FOR UPDATE;
  IF NOT FOUND OR job.queue <> p_queue THEN RETURN false; END IF;
  IF job.change_token = p_token THEN RETURN true; END IF;
  IF job.state <> ALL (p_from) THEN RETURN false; END IF;

  IF p_to = 'ready' THEN
    UPDATE "millrace".jobs SET state = p_to, lease = NULL, change_token = p_token,
      attempts = 0, lost_leases = 0, run_at = p_now, due_at = NULL, finished_at = NULL, progress = NULL
    WHERE id = p_id;
    IF p_channel IS NOT NULL THEN PERFORM pg_notify(p_channel, p_queue); END IF;
  ELSE
    UPDATE "millrace".jobs SET state = p_to, lease = NULL, change_token = p_token,
      finished_at = p_now, due_at = p_now + p_keep_for
    WHERE id = p_id;
  END IF;
  IF job.state = 'running' THEN PERFORM "millrace".update_lease(p_queue, job.lease, 1, false); END IF;
  PERFORM "millrace".count_move(p_queue, job.state, p_to, 1);
  RETURN true;
END $$;
