-- Only the holder of a queue's gate writes to its line of keys. Whatever readies a job notes its key
-- in key_news instead, which waits for no lock and holds none, even in an app's long transaction.

-- Later than any time.
CREATE OR REPLACE FUNCTION "millrace".never() RETURNS bigint LANGUAGE sql IMMUTABLE AS 'SELECT 9000000000000000';
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".note_keys(p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql STRICT AS $$
BEGIN
  INSERT INTO "millrace".key_news (queue, limit_key, priority)
  SELECT p_queue, limit_key, min(priority) FROM "millrace".jobs
  WHERE id = ANY (p_ids) AND limit_key <> '' GROUP BY limit_key ORDER BY min(id);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".wake_keys(p_queue text, p_until bigint, p_limit int)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  UPDATE "millrace".keys SET opens_at = NULL WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".keys WHERE queue = p_queue AND opens_at <= p_until
    ORDER BY opens_at LIMIT p_limit));
END $$;
--> statement-breakpoint
-- Puts the keys noted in key_news at the back of the line, and returns the last turn given out.
CREATE OR REPLACE FUNCTION "millrace".line_up_keys(p_gate "millrace".gates)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  last_turn bigint;
BEGIN
  WITH news AS (
    DELETE FROM "millrace".key_news WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM "millrace".key_news WHERE queue = p_gate.queue ORDER BY slot LIMIT 20000))
    RETURNING *),
  lined_up AS (
    INSERT INTO "millrace".keys AS old (queue, limit_key, priority, turn)
    SELECT p_gate.queue, limit_key, min(priority), p_gate.turn + row_number() OVER (ORDER BY min(slot))
    FROM news GROUP BY limit_key
    ON CONFLICT ON CONSTRAINT keys_pkey DO UPDATE
    SET priority = least(old.priority, excluded.priority), opens_at = nullif(old.opens_at, "millrace".never())
    WHERE excluded.priority < old.priority OR old.opens_at = "millrace".never()
    RETURNING turn)
  SELECT greatest(max(turn), p_gate.turn) INTO last_turn FROM lined_up;
  IF last_turn > p_gate.turn THEN
    UPDATE "millrace".gates SET turn = last_turn WHERE queue = p_gate.queue;
  END IF;
  RETURN last_turn;
END $$;
--> statement-breakpoint
-- The keys in line that have a free slot, and how many: NULL for no limit. It is inlined.
CREATE OR REPLACE FUNCTION "millrace".keys_with_slots(p_queue text, p_per_key int)
RETURNS TABLE (place tid, limit_key text, priority int, turn bigint, slots bigint)
LANGUAGE sql STABLE AS $$
  SELECT lane.ctid, lane.limit_key, lane.priority, lane.turn, p_per_key - running.jobs
  FROM "millrace".keys AS lane, LATERAL (
    SELECT count(*) AS jobs FROM "millrace".jobs AS job
    WHERE p_per_key IS NOT NULL AND job.queue = p_queue AND job.begun_key = lane.limit_key
      AND job.indexed_state = 'running') AS running
  WHERE lane.queue = p_queue AND lane.opens_at IS NULL AND (p_per_key IS NULL OR running.jobs < p_per_key)
$$;
--> statement-breakpoint
-- A key's ready jobs. It is inlined, and its callers put them in order.
CREATE OR REPLACE FUNCTION "millrace".ready_jobs(p_queue text, p_key text)
RETURNS TABLE (id text, priority int, run_at bigint) LANGUAGE sql STABLE AS $$
  SELECT id, priority, run_at FROM "millrace".jobs
  WHERE queue = p_queue AND limit_key = p_key AND indexed_state = 'ready'
$$;
--> statement-breakpoint
-- Says how many of a key's jobs may start, slots aside. In strict order the first must be `holder`, if
-- there is one. A key that has no job, or must wait for a rate or a retry, is taken out of the line.
CREATE OR REPLACE FUNCTION "millrace".review_key(
  p_now bigint, p_gate "millrace".gates, p_key text, p_place tid,
  OUT room bigint, OUT holder text, OUT first_id text, OUT first_priority int)
LANGUAGE plpgsql AS $$
DECLARE
  sleeps_until bigint;
BEGIN
  SELECT id, priority INTO first_id, first_priority FROM "millrace".ready_jobs(p_gate.queue, p_key)
  ORDER BY priority, run_at, id LIMIT 1;
  IF NOT FOUND THEN
    DELETE FROM "millrace".keys WHERE ctid = p_place;
    room := 0;
    RETURN;
  END IF;
  IF p_gate.key_rate_limit IS NOT NULL THEN
    SELECT * INTO room, sleeps_until
    FROM "millrace".rate_state(p_now, p_gate.queue, p_key, p_gate.key_rate_limit, p_gate.key_rate_per);
  END IF;
  IF p_gate.per_key = 1 THEN
    SELECT min(id) FILTER (WHERE indexed_state = 'ready'),
      CASE WHEN NOT bool_or(indexed_state IN ('ready', 'running')) THEN "millrace".never() ELSE sleeps_until END
    INTO holder, sleeps_until FROM "millrace".jobs WHERE queue = p_gate.queue AND begun_key = p_key;
  END IF;
  IF sleeps_until IS NOT NULL THEN
    UPDATE "millrace".keys SET opens_at = sleeps_until WHERE ctid = p_place;
    room := 0;
  END IF;
END $$;
