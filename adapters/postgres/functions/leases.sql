-- A lease is looked up with "queue IS NOT DISTINCT FROM", which no index serves. With "=", a plan made
-- while the table was empty may read all of the queue's leases by their due times.
--
-- Keeps a row of "leases" true to its jobs. Call it after writing them: locks go jobs first.
CREATE OR REPLACE FUNCTION "millrace".update_lease(p_queue text, p_lease text, p_ended bigint, p_is_extended boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  left_over int;
  are_ends_uneven boolean;
  held_ids text[];
  first_end bigint;
BEGIN
  UPDATE "millrace".leases SET held = held - p_ended, is_extended = is_extended OR p_is_extended
  WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue
  RETURNING held, is_extended INTO left_over, are_ends_uneven;
  IF left_over > 0 AND NOT are_ends_uneven THEN RETURN; END IF;

  IF left_over > 0 THEN
    SELECT array_agg(id), min(due_at) INTO held_ids, first_end FROM "millrace".jobs
    WHERE id = ANY ("millrace".ids_of_lease(p_queue, p_lease)) AND lease = p_lease AND state = 'running';
  END IF;
  IF held_ids IS NULL THEN
    DELETE FROM "millrace".leases WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue;
  ELSE
    UPDATE "millrace".leases SET ids = held_ids, held = cardinality(held_ids), due_at = first_end
    WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue;
  END IF;
END $$;
--> statement-breakpoint
-- Every job that the lease holds, and perhaps some that it has let go. NULL if it holds none.
CREATE OR REPLACE FUNCTION "millrace".ids_of_lease(p_queue text, p_lease text)
RETURNS text[] LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT ids FROM "millrace".leases WHERE lease = p_lease AND queue IS NOT DISTINCT FROM p_queue);
END $$;
--> statement-breakpoint
-- Readies jobs whose lease has run out, and counts them. It waits for no lock, so it may take the
-- lease's first.
CREATE OR REPLACE FUNCTION "millrace".recover(p_now bigint, p_queue text, p_limit int)
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  expired record;
  places tid[];
  keyed text[];
  replaced text[];
  is_lapse boolean;
  recovered int := 0;
BEGIN
  FOR expired IN
    SELECT lease, ids FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    places := ARRAY(
      SELECT ctid FROM "millrace".jobs
      WHERE id = ANY (expired.ids) AND lease = expired.lease AND state = 'running' AND due_at <= p_now
      LIMIT p_limit - recovered FOR UPDATE SKIP LOCKED);
    -- See visibility.sql.
    is_lapse := starts_with(expired.lease, 'v-');
    IF NOT is_lapse THEN PERFORM "millrace".record_losses(expired.lease, places); END IF;
    WITH readied AS (
      UPDATE "millrace".jobs SET state = 'ready', due_at = expires_at,
        lease = CASE WHEN is_lapse THEN lease || '-lapsed' END, lost_leases = lost_leases + (NOT is_lapse)::int,
        attempts = attempts + (is_lapse AND started_at IS NOT NULL)::int,
        progress = coalesce(progress,
          CASE WHEN is_lapse THEN '{"firstReceivedAt":' || substr(lease, 3, 13)::bigint || '}' END)
      WHERE ctid = ANY (places) RETURNING id, limit_key, started_at)
    SELECT array_agg(id) FILTER (WHERE limit_key <> ''), replaced || array_agg(id) FILTER (WHERE started_at IS NULL)
    INTO keyed, replaced FROM readied;
    PERFORM "millrace".note_keys(p_queue, keyed);
    PERFORM "millrace".update_lease(p_queue, expired.lease, cardinality(places), true);
    recovered := recovered + cardinality(places);
    EXIT WHEN recovered = p_limit;
  END LOOP;
  PERFORM "millrace".count_move(p_queue, 'running', 'ready', recovered);
  -- A job that was replaced while it ran has a new due time.
  IF replaced IS NOT NULL THEN PERFORM "millrace".requeue(p_now, p_queue, replaced); END IF;
  RETURN recovered;
END $$;
--> statement-breakpoint
-- Locks those of the jobs that are running. If another transaction has some, it returns {"locked": their ids}.
-- Only a job with a unique key can be replaced, and so be locked for long.
CREATE OR REPLACE FUNCTION "millrace".locked_among(p_now bigint, p_queue text, p_ids text[])
RETURNS text LANGUAGE plpgsql AS $$
BEGIN
  -- ORDER BY keeps to the index.
  PERFORM FROM "millrace".jobs WHERE queue = p_queue AND live_unique_key IS NOT NULL ORDER BY name LIMIT 1;
  IF NOT FOUND THEN RETURN NULL; END IF;
  RETURN (
    SELECT '{"locked":' || json_agg(id) || '}' FROM (
      SELECT id FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'running'
      EXCEPT SELECT id FROM (
        SELECT id FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'running'
        FOR NO KEY UPDATE SKIP LOCKED) AS ours) AS theirs);
END $$;
