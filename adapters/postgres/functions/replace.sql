-- Makes locked jobs that are scheduled or ready whichever their new times call for.
CREATE OR REPLACE FUNCTION "millrace".requeue(p_now bigint, p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  were_ready int := (SELECT count(*) FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'ready');
  are_ready int;
BEGIN
  WITH requeued AS (
    UPDATE "millrace".jobs SET
      state = CASE WHEN least(run_at, expires_at) > p_now THEN 'scheduled' ELSE 'ready' END,
      due_at = CASE WHEN least(run_at, expires_at) > p_now THEN least(run_at, expires_at) ELSE expires_at END
    WHERE id = ANY (p_ids) AND state IN ('scheduled', 'ready') RETURNING state)
  SELECT count(*) FILTER (WHERE state = 'ready') INTO are_ready FROM requeued;
  PERFORM "millrace".count_move(p_queue, 'scheduled', 'ready', are_ready - were_ready);
  -- A key may also have been waiting for a job that a replacement has now put off.
  PERFORM "millrace".note_keys(p_queue, p_ids);
END $$;
--> statement-breakpoint
-- Gives a locked job the fields of one that asked for its unique key, and leaves it with no tags.
CREATE OR REPLACE FUNCTION "millrace".replace_holder(p_now bigint, p_id text, p_new "millrace".new_job)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  holder record;
  since bigint;
  asked bigint;
BEGIN
  SELECT queue, state, started_at, enqueued_at, run_at, revivals, woken_at INTO holder FROM "millrace".jobs WHERE id = p_id;
  IF holder.revivals IS NOT NULL THEN DELETE FROM "millrace".entries WHERE job_id = p_id; END IF;
  IF holder.woken_at = -1 THEN PERFORM "millrace".delete_tags(ARRAY[p_id]); END IF;
  IF holder.state = 'waiting' THEN PERFORM "millrace".count_move(holder.queue, 'waiting', 'scheduled', 1); END IF;
  since := CASE WHEN holder.started_at IS NULL AND holder.revivals IS NULL THEN holder.enqueued_at ELSE p_now END;
  asked := least(p_new.run_at, since + p_new.max_wait);
  UPDATE "millrace".jobs SET input = p_new.input, meta = p_new.meta, priority = p_new.priority,
    keep_for = p_new.keep_for, expires_at = p_new.expires_at,
    attempts = 0, lost_leases = 0, progress = NULL, started_at = NULL, enqueued_at = since,
    revivals = NULL, mail = NULL, woken_at = NULL, state = CASE state WHEN 'waiting' THEN 'scheduled' ELSE state END,
    -- A job that is due keeps its place in line, or a stream of replacements would starve it.
    run_at = CASE WHEN started_at IS NULL AND greatest(asked, run_at) <= p_now THEN run_at ELSE asked END
  WHERE id = p_id;
END $$;
--> statement-breakpoint
-- Queues again those of a settle's jobs that were replaced while they ran. Returns their leases.
CREATE OR REPLACE FUNCTION "millrace".restart_replaced(p_queue text, p_ids text[], p_leases text[], p_states text[])
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
  leases text[];
BEGIN
  WITH restarted AS (
    UPDATE "millrace".jobs AS job SET state = 'scheduled', due_at = least(run_at, expires_at),
      change_token = job.lease, lease = NULL, progress = NULL
    FROM "millrace".writes(p_ids, p_leases, p_states) AS write
    WHERE job.id = ANY (p_ids) AND job.id = write.id AND write.state <> 'running'
      AND job.lease = write.lease AND job.state = 'running' AND job.started_at IS NULL AND job.queue = p_queue
    RETURNING write.lease)
  SELECT array_agg(lease) INTO leases FROM restarted;
  RETURN leases;
END $$;
