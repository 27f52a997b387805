-- See fillsWithSameKeys in store/queue.ts. p_reply is the result of claim(), which must run first and
-- holds the gate. Gives back the reply, with any jobs that it adds. It is not for a repeated claim.
--
-- Jobs that have started go by id, and others by due time. So a key gives more only while the two orders
-- agree, none of its started jobs is waiting, and none that it would give is locked.
CREATE OR REPLACE FUNCTION "millrace".fill_with_same_keys(
  p_now bigint, p_queue text, p_lease text, p_limit int, p_max_bytes float8, p_reply text)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  heads text[] := "millrace".ids_of_lease(p_queue, p_lease);
  room int := p_limit - cardinality(heads);
  bytes_left float8 := p_max_bytes - octet_length(p_reply);
  head record;
  next_ids text[];
  chosen text[] := '{}';
  rounds int[] := '{}';
  locked record;
BEGIN
  IF (room > 0) IS NOT TRUE OR NOT EXISTS (
    SELECT FROM "millrace".gates
    WHERE queue = p_queue AND per_key = 1 AND coalesce(job_limit, rate_limit, key_rate_limit) IS NULL)
  THEN
    RETURN p_reply;
  END IF;

  FOR head IN
    SELECT id, limit_key, priority, run_at, due_at, started_at, expires_at FROM "millrace".jobs WHERE id = ANY (heads)
  LOOP
    -- An expired job is claimed whatever the limits, and so may not hold its key.
    CONTINUE WHEN head.limit_key = '' OR head.expires_at <= head.started_at OR EXISTS (
      SELECT FROM "millrace".jobs
      WHERE queue = p_queue AND begun_key = head.limit_key AND indexed_state IN ('scheduled', 'waiting'));
    next_ids := ARRAY(
      SELECT id FROM "millrace".ready_jobs(p_queue, head.limit_key) ORDER BY priority, run_at, id LIMIT room);
    CONTINUE WHEN next_ids <> ARRAY(
      SELECT id FROM "millrace".jobs
      WHERE id = ANY (next_ids) AND state = 'ready' AND id > head.id
        AND (priority, run_at) >= (head.priority, head.run_at)
      ORDER BY id FOR UPDATE SKIP LOCKED);
    chosen := chosen || next_ids;
    rounds := rounds || ARRAY(SELECT generate_series(1, cardinality(next_ids)));
  END LOOP;

  chosen := ARRAY(
    SELECT id FROM (
      SELECT id, row_number() OVER line AS place, sum(octet_length(input)) OVER line AS bytes
      FROM unnest(chosen, rounds) AS each (id, round) JOIN "millrace".jobs USING (id) WHERE id = ANY (chosen)
      WINDOW line AS (ORDER BY round, id)) AS lined_up
    WHERE place <= room AND coalesce(bytes, 0) <= bytes_left);
  IF chosen = '{}' THEN RETURN p_reply; END IF;
  locked := "millrace".lock_chosen(chosen, bytes_left);
  UPDATE "millrace".jobs SET state = 'running', lease = p_lease, due_at = head.due_at, started_at = head.started_at
  WHERE ctid = ANY (locked.places);
  UPDATE "millrace".leases SET held = held + cardinality(locked.ids), ids = ids || locked.ids
  WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue;
  PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(locked.ids));
  RETURN p_reply || locked.claimed;
END $$;
--> statement-breakpoint
-- Not STABLE, since it must see what an earlier try committed while this call waited for its turn.
CREATE OR REPLACE FUNCTION "millrace".holds_jobs(p_now bigint, p_queue text, p_lease text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  RETURN EXISTS (SELECT FROM "millrace".leases WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue);
END $$;
