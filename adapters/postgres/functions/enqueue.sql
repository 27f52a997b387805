-- Returns an object that maps each job which was not stored to the holder of its idempotency key.
CREATE OR REPLACE FUNCTION "millrace".enqueue(
  p_now bigint, p_queue text, p_channel text,
  p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  stored bigint;
  scheduled bigint;
  holders json;
  is_a_key_free boolean;
BEGIN
  LOOP
    WITH inserted AS (
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at,
        id, name, priority, idempotency_key, keep_for, meta, input)
      SELECT p_queue, p_now,
        CASE WHEN run_at > p_now THEN 'scheduled' ELSE 'ready' END,
        CASE WHEN run_at > p_now THEN run_at END, run_at,
        id, name, priority, key, keep_for, meta, input
      FROM unnest(p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys, p_keep_fors, p_metas, p_inputs)
          WITH ORDINALITY AS given (id, name, priority, fixed_time, delay, key, keep_for, meta, input, place),
        LATERAL (SELECT coalesce(fixed_time, p_now + delay) AS run_at) AS timing
      -- Calls that share keys take them in one order, so only a second pass can deadlock.
      ORDER BY key COLLATE "C", name COLLATE "C", place
      ON CONFLICT DO NOTHING
      RETURNING due_at)
    SELECT count(*), count(due_at) INTO stored, scheduled FROM inserted;

    PERFORM "millrace".recount(p_queue, 'ready', stored - scheduled),
      "millrace".recount(p_queue, 'scheduled', scheduled);
    IF stored > 0 AND p_channel IS NOT NULL THEN PERFORM pg_notify(p_channel, p_queue); END IF;
    IF stored = cardinality(p_ids) THEN RETURN '{}'; END IF;

    SELECT json_object_agg(given.id, holder.id), bool_or(holder.id IS NULL)
    INTO holders, is_a_key_free
    FROM unnest(p_ids, p_names, p_keys) AS given (id, name, key)
    LEFT JOIN LATERAL (
      SELECT id FROM "millrace".jobs
      WHERE queue = p_queue AND name = given.name AND idempotency_key = given.key LIMIT 1
    ) AS holder ON true
    WHERE given.key IS NOT NULL AND NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.id OFFSET 0);
    -- A holder that was deleted between the two statements must not take our job with it.
    IF is_a_key_free IS NOT TRUE THEN RETURN coalesce(holders, '{}'); END IF;
  END LOOP;
END $$;
