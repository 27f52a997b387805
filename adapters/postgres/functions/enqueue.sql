-- An enqueue's arguments as rows. It is inlined into the statements that call it.
CREATE OR REPLACE FUNCTION "millrace".new_jobs(
  p_now bigint, p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[])
RETURNS TABLE (place int, state text, due_at bigint, run_at bigint,
  id text, name text, priority int, key text, keep_for bigint, meta text, input text)
LANGUAGE sql IMMUTABLE AS $$
  SELECT place, CASE WHEN run_at > p_now THEN 'scheduled' ELSE 'ready' END,
    CASE WHEN run_at > p_now THEN run_at END, run_at,
    p_ids[place], "millrace".cell(p_names, place), "millrace".cell(p_priorities, place),
    "millrace".cell(p_keys, place), "millrace".cell(p_keep_fors, place),
    "millrace".cell(p_metas, place), p_inputs[place]
  FROM (
    SELECT place, coalesce("millrace".cell(p_run_ats, place), p_now + "millrace".cell(p_delays, place)) AS run_at
    FROM (SELECT generate_series(1, cardinality(p_ids)) AS place) AS places OFFSET 0) AS timing
$$;
--> statement-breakpoint
-- Returns an object that maps each job which was not stored to the holder of its idempotency key.
CREATE OR REPLACE FUNCTION "millrace".enqueue(
  p_now bigint, p_queue text, p_channel text,
  p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  stored bigint;
  scheduled bigint;
  alike record;
  holders json;
  is_a_key_free boolean;
BEGIN
  -- Jobs that differ only in id and input can conflict only with a repeat of their own call, and go in
  -- at half the cost. Few are not worth the subtransaction.
  IF cardinality(p_ids) >= 100 AND p_keys = '{null}' AND 1 = ALL (ARRAY[cardinality(p_names),
    cardinality(p_priorities), cardinality(p_run_ats), cardinality(p_delays), cardinality(p_keep_fors),
    cardinality(p_metas)])
  THEN
    SELECT * INTO alike FROM "millrace".new_jobs(p_now, p_ids[:1], p_names, p_priorities, p_run_ats,
      p_delays, p_keys, p_keep_fors, p_metas, p_inputs);
    BEGIN
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, name, priority, keep_for, meta, id, input)
      SELECT p_queue, p_now, alike.state, alike.due_at, alike.run_at, alike.name, alike.priority,
        alike.keep_for, alike.meta, unnest(p_ids), unnest(p_inputs);
      stored := cardinality(p_ids);
      scheduled := CASE alike.state WHEN 'scheduled' THEN stored ELSE 0 END;
    EXCEPTION WHEN unique_violation THEN NULL;
    END;
  END IF;

  LOOP
    IF stored IS DISTINCT FROM cardinality(p_ids) THEN
      WITH inserted AS (
        INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at,
          id, name, priority, idempotency_key, keep_for, meta, input)
        SELECT p_queue, p_now, state, due_at, run_at, id, name, priority, key, keep_for, meta, input
        FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
          p_keep_fors, p_metas, p_inputs)
        -- Calls that share keys take them in one order, so only a second pass can deadlock.
        ORDER BY key COLLATE "C", name COLLATE "C", place
        ON CONFLICT DO NOTHING
        RETURNING due_at)
      SELECT count(*), count(due_at) INTO stored, scheduled FROM inserted;
    END IF;

    PERFORM "millrace".recount(p_queue, 'ready', stored - scheduled),
      "millrace".recount(p_queue, 'scheduled', scheduled);
    IF stored > 0 AND p_channel IS NOT NULL THEN PERFORM pg_notify(p_channel, p_queue); END IF;
    IF stored = cardinality(p_ids) THEN RETURN '{}'; END IF;

    SELECT json_object_agg(given.id, holder.id), bool_or(holder.id IS NULL)
    INTO holders, is_a_key_free
    FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
      p_keep_fors, p_metas, p_inputs) AS given
    LEFT JOIN LATERAL (
      SELECT id FROM "millrace".jobs
      WHERE queue = p_queue AND name = given.name AND idempotency_key = given.key LIMIT 1
    ) AS holder ON true
    WHERE given.key IS NOT NULL AND NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.id OFFSET 0);
    -- A holder that was deleted between the two statements must not take our job with it.
    IF is_a_key_free IS NOT TRUE THEN RETURN coalesce(holders, '{}'); END IF;
  END LOOP;
END $$;
