-- Waits for any call that is claiming under this lease: a repeat can arrive while the first try is
-- still running, and must see what that did. Gives back p_now, so that nothing can start before it.
CREATE OR REPLACE FUNCTION "millrace".take_turn(p_now bigint, p_lease text)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace claim ' || p_lease, 0));
  RETURN p_now;
END $$;
--> statement-breakpoint
-- See losses.sql. It is here because packed() needs it to exist.
CREATE OR REPLACE FUNCTION "millrace".losses_of(p_id text) RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (SELECT json_build_array(uncounted, shared, needed_lease) FROM "millrace".losses WHERE job_id = p_id);
END $$;
--> statement-breakpoint
-- Five fields, each after a control character, which no id, name or JSON text holds. Escaping them
-- into JSON would be a quarter of the cost of a claim. The last field is empty for most jobs.
CREATE OR REPLACE FUNCTION "millrace".packed(
  p_id text, p_name text, p_input text, p_enqueued_at bigint,
  p_meta text, p_attempts int, p_lost_leases int, p_keep_for bigint, p_key text, p_expires_at bigint,
  p_parent text, p_revivals int, p_ready_at bigint)
RETURNS text LANGUAGE sql STABLE AS $$
  SELECT concat_ws(chr(31), '', p_id, p_name, coalesce(p_input, ''), p_enqueued_at,
    CASE WHEN p_meta IS NULL AND p_attempts = 0 AND p_lost_leases = 0 AND p_keep_for IS NULL
        AND p_key = '' AND p_expires_at IS NULL AND p_parent IS NULL AND p_revivals IS NULL
        AND p_ready_at <= p_enqueued_at THEN ''
      ELSE json_build_array(p_meta, p_attempts, p_lost_leases, p_keep_for, p_key, p_expires_at,
        p_parent, p_revivals, p_ready_at, CASE WHEN p_lost_leases > 0 THEN "millrace".losses_of(p_id) END)::text END)
$$;
--> statement-breakpoint
-- Locks as many of the chosen jobs as fit, from the first, and packs them.
CREATE OR REPLACE FUNCTION "millrace".lock_chosen(
  p_chosen text[], p_max_bytes float8, OUT places tid[], OUT ids text[], OUT claimed text)
LANGUAGE plpgsql AS $$
BEGIN
  SELECT array_agg(ctid), array_agg(id), string_agg(
    "millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, limit_key, expires_at,
      parent, revivals, run_at),
    '' ORDER BY priority, run_at, id)
  INTO places, ids, claimed
  FROM (
    SELECT job.*, row_number() OVER line AS place, sum(octet_length(input)) OVER line AS bytes
    FROM unnest(p_chosen) WITH ORDINALITY AS chosen (id, rank), LATERAL (
      SELECT ctid, * FROM "millrace".jobs WHERE id = chosen.id AND state = 'ready' FOR UPDATE SKIP LOCKED) AS job
    WINDOW line AS (ORDER BY rank ROWS UNBOUNDED PRECEDING)) AS lined_up
  WHERE place = 1 OR coalesce(bytes, 0) <= p_max_bytes;
END $$;
--> statement-breakpoint
-- The same for the first jobs with no key. A running total of bytes is a tenth of the cost of a claim,
-- so it is kept only if some job is larger than its share.
CREATE OR REPLACE FUNCTION "millrace".lock_keyless(
  p_queue text, p_limit int, p_max_bytes float8, OUT places tid[], OUT ids text[], OUT claimed text)
LANGUAGE plpgsql AS $$
DECLARE
  share float8 := p_max_bytes / p_limit;
  largest int;
BEGIN
  SELECT array_agg(ctid), array_agg(id), max(octet_length(input)),
    string_agg("millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, '', expires_at,
      parent, revivals, run_at), '') FILTER (WHERE (octet_length(input) > share) IS NOT TRUE)
  INTO places, ids, largest, claimed
  FROM (
    SELECT ctid, id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at, expires_at, parent, revivals,
      run_at
    FROM "millrace".jobs WHERE queue = p_queue AND limit_key = '' AND indexed_state = 'ready'
    ORDER BY priority, run_at, id LIMIT p_limit FOR UPDATE SKIP LOCKED) AS locked;
  IF (largest > share) IS NOT TRUE THEN RETURN; END IF;

  SELECT array_agg(ctid), array_agg(id),
    string_agg("millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, '', expires_at,
      parent, revivals, run_at), '')
  INTO places, ids, claimed
  FROM (
    SELECT rank, job.*, sum(octet_length(input)) OVER (ORDER BY rank ROWS UNBOUNDED PRECEDING) AS bytes
    FROM unnest(places) WITH ORDINALITY AS locked (place, rank), LATERAL (
      SELECT ctid, id, name, input, meta, attempts, lost_leases, keep_for, enqueued_at, expires_at, parent,
        revivals, run_at
      FROM "millrace".jobs WHERE ctid = place OFFSET 0) AS job) AS lined_up
  WHERE rank = 1 OR coalesce(bytes, 0) <= p_max_bytes;
END $$;
--> statement-breakpoint
-- Returns JSON, followed by the packed jobs.
-- A negative p_limit asks for that many expired jobs, and no others.
-- p_strict_ready_limit caps the due jobs that it readies, on any queue. Earlier releases pass it by that name.
-- p_refused is the result of settle(), and is an argument so that settle() is sure to run first.
CREATE OR REPLACE FUNCTION "millrace".claim(
  p_now bigint, p_queue text, p_lease text, p_after text, p_lease_for bigint, p_limit int, p_max_bytes float8,
  p_limits jsonb, p_ready_limit int, p_strict_ready_limit int, p_is_real_time boolean,
  p_consumer text, p_consumer_kept bigint, p_refused json)
RETURNS text LANGUAGE plpgsql AS $$
DECLARE
  ids text[] := "millrace".ids_of_lease(p_queue, p_lease);
  places tid[];
  claimed text;
  gate "millrace".gates;
  overdue tid[];
  expired text[];
  chosen text[];
  locked record;
  next_due bigint;
  is_behind boolean;
  timer bigint;
  is_quiet boolean;
BEGIN
  IF p_after IS NOT NULL THEN
    PERFORM "millrace".take_turn(p_now, p_after);
    -- Either that claim found no jobs, or it has yet to arrive and must get the first of them.
    IF "millrace".ids_of_lease(p_queue, p_after) IS NULL THEN p_limit := 0; END IF;
  END IF;

  IF ids IS NOT NULL THEN
    WITH renewed AS (
      UPDATE "millrace".jobs SET due_at = greatest(due_at, p_now + p_lease_for)
      WHERE id = ANY (ids) AND lease = p_lease AND state = 'running' RETURNING *)
    SELECT string_agg(
      "millrace".packed(id, name, input, enqueued_at, meta, attempts, lost_leases, keep_for, limit_key, expires_at,
      parent, revivals, run_at), '')
    INTO claimed FROM (SELECT * FROM renewed ORDER BY priority, run_at, id) AS lined_up;
    PERFORM "millrace".update_lease(p_queue, p_lease, 0, true);
  END IF;

  gate := "millrace".enter_gate(p_queue, p_limits);
  -- A rate must count from now, and not from before the waits for locks.
  IF gate.queue IS NOT NULL AND p_is_real_time THEN
    p_now := greatest(p_now, "millrace".checked_now("millrace".millrace_version(), 0, NULL, clock_timestamp()));
  END IF;
  timer := "millrace".first_timer(p_queue);
  is_quiet := (timer <= p_now) IS NOT TRUE;
  IF NOT is_quiet THEN
    is_behind := "millrace".has_more_due(p_now, p_queue, p_strict_ready_limit);
    PERFORM "millrace".ready_what_is_due(p_now, p_queue, p_ready_limit, p_strict_ready_limit);
    -- That may have readied a key's job.
    IF gate.queue IS NULL THEN gate := "millrace".enter_gate(p_queue, p_limits); END IF;
  END IF;
  IF claimed IS NOT NULL OR gate.is_paused OR is_behind THEN p_limit := 0; END IF;

  IF p_limit <> 0 AND NOT is_quiet THEN
    overdue := "millrace".lock_due(p_now, p_queue, 'ready', abs(p_limit));
    IF overdue <> '{}' THEN expired := ARRAY(SELECT id FROM "millrace".jobs WHERE ctid = ANY (overdue)); END IF;
  END IF;
  IF gate.queue IS NOT NULL THEN
    gate.turn := "millrace".line_up_keys(gate);
    PERFORM "millrace".wake_keys(p_queue, p_now, p_ready_limit);
    p_limit := least(p_limit, "millrace".free_slots(gate),
      ("millrace".rate_state(p_now, p_queue, '', gate.rate_limit, gate.rate_per)).room);
    -- Even when it may take none, so as to clear the front of the line.
    chosen := "millrace".in_rounds(p_now, gate, CASE WHEN expired IS NULL THEN greatest(p_limit, 0) ELSE 0 END);
  END IF;

  IF expired IS NOT NULL OR p_limit > 0 THEN
    -- Assigned and not selected from, which would copy all the jobs once more.
    IF coalesce(expired, chosen) IS NULL THEN locked := "millrace".lock_keyless(p_queue, p_limit, p_max_bytes);
    ELSE locked := "millrace".lock_chosen(coalesce(expired, chosen), p_max_bytes);
    END IF;
    places := locked.places;
    ids := locked.ids;
    claimed := locked.claimed;
  END IF;

  IF places IS NOT NULL THEN
    UPDATE "millrace".jobs
    SET state = 'running', lease = p_lease, due_at = p_now + p_lease_for, started_at = p_now
    WHERE ctid = ANY (places);
    INSERT INTO "millrace".leases (queue, lease, due_at, held, ids)
    VALUES (p_queue, p_lease, p_now + p_lease_for, cardinality(ids), ids);
    timer := least(timer, p_now + p_lease_for);
    PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(places));
    IF p_consumer IS NOT NULL THEN PERFORM "millrace".note_consumer(p_now, p_queue, p_consumer, p_consumer_kept, true); END IF;
  END IF;

  IF places IS NOT NULL AND expired IS NULL AND gate.rate_limit IS NOT NULL THEN
    PERFORM "millrace".record_starts(p_now, p_queue, '', cardinality(places));
  END IF;
  IF places IS NOT NULL AND cardinality(chosen) > 0 THEN
    PERFORM "millrace".end_turns(p_now, gate, ids);
  ELSIF cardinality(places) = p_limit AND expired IS NULL AND gate.job_limit IS NULL AND gate.rate_limit IS NULL THEN
    -- Going on from the last job spares a second pass over the dead entries at the head of the index.
    SELECT least(job.run_at, p_now) INTO next_due FROM "millrace".jobs AS last, LATERAL (
      SELECT run_at FROM "millrace".ready_jobs(p_queue, '')
      WHERE (priority, run_at, id) > (last.priority, last.run_at, last.id)
      ORDER BY priority, run_at, id LIMIT 1) AS job
    WHERE last.id = ids[cardinality(ids)];
  END IF;

  IF next_due IS NULL AND is_quiet AND gate.queue IS NULL THEN
    next_due := least(timer, "millrace".first_keyless_start(p_now, p_queue));
  ELSIF next_due IS NULL THEN
    next_due := "millrace".next_due_at(p_now, p_queue);
  END IF;

  RETURN concat("millrace".due_times(p_now, p_queue, next_due) || jsonb_build_object(
    'refused', coalesce(p_refused, '[]'), 'isPaused', gate.is_paused IS TRUE,
    'hasRate', coalesce(gate.rate_limit, gate.key_rate_limit) IS NOT NULL)
    || CASE WHEN is_behind THEN '{"isBehind": true}'::jsonb ELSE '{}' END, claimed);
END $$;
