-- An enqueue's arguments as rows. It is inlined into the statements that call it. p_extras holds the
-- fields that most jobs lack.
CREATE OR REPLACE FUNCTION "millrace".new_jobs(
  p_now bigint, p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[], p_extras jsonb[])
RETURNS SETOF "millrace".new_job LANGUAGE sql IMMUTABLE AS $$
  SELECT place, CASE WHEN run_at > p_now AND (expires_at > p_now) IS NOT FALSE THEN 'scheduled' ELSE 'ready' END,
    CASE WHEN run_at > p_now THEN least(run_at, expires_at) ELSE expires_at END, run_at, expires_at,
    p_ids[place], "millrace".cell(p_names, place), "millrace".cell(p_priorities, place),
    "millrace".cell(p_keys, place), "millrace".cell(p_keep_fors, place),
    "millrace".cell(p_metas, place), p_inputs[place], coalesce(extras ->> 'key', ''),
    extras #>> '{unique,key}', (extras #>> '{unique,replaces}')::boolean, (extras #>> '{unique,maxWait}')::bigint,
    extras ->> 'parent'
  FROM (
    SELECT *, coalesce((extras ->> 'expiresAt')::bigint, run_at + (extras ->> 'expiresIn')::bigint) AS expires_at
    FROM (
      SELECT place, "millrace".cell(p_extras, place) AS extras,
        coalesce("millrace".cell(p_run_ats, place), p_now + "millrace".cell(p_delays, place)) AS run_at
      FROM (SELECT generate_series(1, cardinality(p_ids)) AS place) AS places OFFSET 0) AS timing) AS expiry
$$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".note_enqueued(
  p_now bigint, p_queue text, p_channel text, p_ready bigint, p_scheduled bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".recount(p_queue, 'ready', p_ready), "millrace".recount(p_queue, 'scheduled', p_scheduled),
    "millrace".tally_one(p_now, p_queue, 'enqueued', p_ready + p_scheduled), "millrace".announce(p_channel, p_queue);
END $$;
--> statement-breakpoint
-- Returns an object that maps each job which was not stored to the holder of its key. No two of the
-- jobs share one. With p_only, the other jobs are left out.
CREATE OR REPLACE FUNCTION "millrace".enqueue(
  p_now bigint, p_queue text, p_channel text, p_only text[],
  p_ids text[], p_names text[], p_priorities int[], p_run_ats bigint[], p_delays bigint[],
  p_keys text[], p_keep_fors bigint[], p_metas text[], p_inputs text[], p_extras jsonb[])
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  stored bigint;
  scheduled bigint;
  keyed text[];
  tagged text[];
  rival record;
  holders jsonb := coalesce("millrace".earlier_answers(p_now, p_queue, p_only, p_ids, p_names, p_keys), '{}');
  found_now jsonb;
  replaced text[];
BEGIN
  IF holders <> '{}' THEN
    p_only := ARRAY(SELECT unnest(coalesce(p_only, p_ids)) EXCEPT SELECT jsonb_object_keys(holders));
  END IF;

  LOOP
    WITH inserted AS (
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, expires_at,
        id, name, priority, idempotency_key, keep_for, meta, input, limit_key, unique_key, parent, woken_at)
      SELECT p_queue, p_now, state, due_at, run_at, expires_at,
        id, name, priority, idempotency_key, keep_for, meta, input, limit_key, unique_key, parent,
        CASE WHEN "millrace".cell(p_extras, place) ? 'tags' THEN -1 END
      FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
        p_keep_fors, p_metas, p_inputs, p_extras)
      WHERE p_only IS NULL OR id IN (SELECT unnest(p_only))
      -- Calls that share keys take them in one order, so only a second pass can deadlock.
      ORDER BY idempotency_key COLLATE "C", unique_key COLLATE "C", name COLLATE "C", place
      ON CONFLICT DO NOTHING
      RETURNING id, state, limit_key, woken_at)
    SELECT count(*), count(*) FILTER (WHERE state = 'scheduled'),
      array_agg(id) FILTER (WHERE limit_key <> '' AND state = 'ready'), array_agg(id) FILTER (WHERE woken_at = -1)
    INTO stored, scheduled, keyed, tagged FROM inserted;
    IF tagged IS NOT NULL THEN
      PERFORM "millrace".add_tags(tagged, p_ids,
        ARRAY(SELECT "millrace".cell(p_extras, place) -> 'tags' FROM generate_series(1, cardinality(p_ids)) AS place));
    END IF;
    IF stored > 0 THEN
      PERFORM "millrace".expect_no_earlier_try(p_now, p_queue, p_only, p_ids, p_names, p_keys),
        "millrace".note_enqueued(p_now, p_queue, p_channel, stored - scheduled, scheduled),
        "millrace".note_keys(p_queue, keyed);
    END IF;
    IF stored = cardinality(coalesce(p_only, p_ids)) THEN RETURN holders; END IF;

    -- p_only becomes the jobs whose holder has gone since the insert, which must not go with it.
    SELECT jsonb_object_agg(id, holder) FILTER (WHERE holder IS NOT NULL),
      coalesce(array_agg(id) FILTER (WHERE holder IS NULL), '{}'), array_agg(holder) FILTER (WHERE replaces)
    INTO found_now, p_only, replaced
    FROM (
      SELECT id, replaces, coalesce(
        (SELECT id FROM "millrace".jobs
          WHERE queue = p_queue AND name = given.name AND idempotency_key = given.idempotency_key),
        (SELECT id FROM "millrace".jobs
          WHERE queue = p_queue AND name = given.name AND live_unique_key = given.unique_key)) AS holder
      FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats, p_delays, p_keys,
        p_keep_fors, p_metas, p_inputs, p_extras) AS given
      WHERE coalesce(idempotency_key, unique_key) IS NOT NULL
        AND (p_only IS NULL OR id IN (SELECT unnest(p_only)))
        AND NOT EXISTS (SELECT FROM "millrace".jobs WHERE id = given.id OFFSET 0) OFFSET 0) AS unstored;
    holders := holders || coalesce(found_now, '{}');

    IF replaced IS NOT NULL THEN
      -- By id, as a settle locks them.
      replaced := ARRAY(SELECT id FROM "millrace".jobs
        WHERE id = ANY (replaced) AND finished_at IS NULL ORDER BY id FOR UPDATE);
      PERFORM "millrace".expect_no_earlier_try(p_now, p_queue, ARRAY(SELECT jsonb_object_keys(found_now)), p_ids, p_names, p_keys);
      FOR rival IN
        SELECT given, found_now ->> given.id AS holder, found_now ->> given.id IN (SELECT unnest(replaced)) AS is_live,
          "millrace".cell(p_extras, given.place) -> 'tags' AS tags
        FROM unnest(ARRAY(SELECT each FROM "millrace".new_jobs(p_now, p_ids, p_names, p_priorities, p_run_ats,
          p_delays, p_keys, p_keep_fors, p_metas, p_inputs, p_extras) AS each)) AS given
        WHERE given.replaces AND found_now ? given.id
      LOOP
        IF rival.is_live THEN
          PERFORM "millrace".replace_holder(p_now, rival.holder, rival.given);
          IF rival.tags IS NOT NULL THEN
            UPDATE "millrace".jobs SET woken_at = -1 WHERE id = rival.holder;
            PERFORM "millrace".add_tags(ARRAY[rival.holder], ARRAY[rival.holder], ARRAY[rival.tags]);
          END IF;
          PERFORM "millrace".keep(p_now, p_queue, ARRAY[label], ARRAY[name], ARRAY[rival.holder])
          FROM "millrace".place_of((rival.given).id, NULL, NULL);
        ELSE
          holders := holders - (rival.given).id;
          p_only := p_only || (rival.given).id;
        END IF;
      END LOOP;
      PERFORM "millrace".requeue(p_now, p_queue, replaced), "millrace".announce(p_channel, p_queue);
    END IF;
    IF p_only = '{}' THEN RETURN holders; END IF;
  END LOOP;
END $$;
--> statement-breakpoint
-- As enqueue(), at half the cost, for jobs that have no key of any kind and differ only in id and input.
-- They can conflict only with a repeat of their own call.
CREATE OR REPLACE FUNCTION "millrace".enqueue_alike(
  p_now bigint, p_queue text, p_channel text, p_ids text[], p_inputs text[],
  p_name text, p_priority int, p_run_at bigint, p_delay bigint, p_keep_for bigint, p_meta text)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  starts_at bigint := coalesce(p_run_at, p_now + p_delay);
  is_later boolean := starts_at > p_now;
  first_state text := CASE WHEN is_later THEN 'scheduled' ELSE 'ready' END;
  first_due_at bigint := CASE WHEN is_later THEN starts_at END;
  is_new boolean := "millrace".earlier_answers(p_now, p_queue, NULL, p_ids, ARRAY[p_name], NULL) IS NULL;
  stored bigint;
BEGIN
  IF is_new AND cardinality(p_ids) < 100 THEN
    INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, name, priority, keep_for, meta, id, input)
    SELECT p_queue, p_now, first_state, first_due_at, starts_at, p_name, p_priority, p_keep_for, p_meta,
      unnest(p_ids), unnest(p_inputs)
    ON CONFLICT DO NOTHING;
    GET DIAGNOSTICS stored = ROW_COUNT;
  ELSIF is_new THEN
    -- For this many, a subtransaction costs less than looking for each one's conflict.
    BEGIN
      INSERT INTO "millrace".jobs (queue, enqueued_at, state, due_at, run_at, name, priority, keep_for, meta, id, input)
      SELECT p_queue, p_now, first_state, first_due_at, starts_at, p_name, p_priority, p_keep_for, p_meta,
        unnest(p_ids), unnest(p_inputs);
      stored := cardinality(p_ids);
    EXCEPTION WHEN unique_violation THEN NULL;
    END;
  END IF;

  IF stored IS NULL THEN
    RETURN "millrace".enqueue(p_now, p_queue, p_channel, NULL, p_ids, ARRAY[p_name], ARRAY[p_priority],
      ARRAY[p_run_at], ARRAY[p_delay], '{null}', ARRAY[p_keep_for], ARRAY[p_meta], p_inputs, '{null}');
  ELSIF stored > 0 THEN
    PERFORM "millrace".expect_no_earlier_try(p_now, p_queue, NULL, p_ids, ARRAY[p_name], NULL),
      "millrace".note_enqueued(p_now, p_queue, p_channel, stored * (NOT is_later)::int, stored * is_later::int);
  END IF;
  RETURN '{}';
END $$;
