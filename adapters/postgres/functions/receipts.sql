-- See adapters/shared/receipts.ts. A receipt lasts 600000 ms, which is RECEIPT_LIFE.

CREATE OR REPLACE FUNCTION "millrace".delete_old_receipts(p_now bigint, p_queue text, p_limit int)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".receipts WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".receipts
    WHERE queue = p_queue AND expires_at <= p_now ORDER BY expires_at LIMIT p_limit FOR UPDATE SKIP LOCKED));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".keep(
  p_now bigint, p_queue text, p_labels text[], p_names text[], p_answers text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  kept int;
BEGIN
  INSERT INTO "millrace".receipts AS old (queue, label, last_name, expires_at, answers)
  SELECT p_queue, label, right(max(name COLLATE "C"), 100), p_now + 600000, jsonb_object_agg(name, answer)
  FROM unnest(p_labels, p_names, p_answers) AS entry (label, name, answer) GROUP BY label ORDER BY label
  ON CONFLICT ON CONSTRAINT receipts_pkey DO UPDATE SET expires_at = excluded.expires_at,
    answers = excluded.answers || CASE WHEN old.expires_at > p_now THEN old.answers ELSE '{}' END;
  GET DIAGNOSTICS kept = ROW_COUNT;
  -- At a stricter level, a row that another had deleted would fail the app's transaction.
  IF kept > 0 AND current_setting('transaction_isolation') = 'read committed' THEN
    PERFORM "millrace".delete_old_receipts(p_now, p_queue, 2 * kept);
  END IF;
END $$;
--> statement-breakpoint
-- It is inlined where it is called.
CREATE OR REPLACE FUNCTION "millrace".recalled(p_now bigint, p_queue text, p_label text)
RETURNS SETOF jsonb LANGUAGE sql STABLE AS $$
  SELECT answers FROM "millrace".receipts
  WHERE queue = p_queue AND label = p_label AND expires_at - p_now > 0 OFFSET 0
$$;
--> statement-breakpoint
-- Where a job is filed. The mark and the lengths are CALL_KEY_MARK, CALL_TOKEN_LENGTH and ID_LABEL_LENGTH.
CREATE OR REPLACE FUNCTION "millrace".place_of(p_id text, p_name text, p_key text)
RETURNS TABLE (label text, name text) LANGUAGE sql IMMUTABLE AS $$
  SELECT CASE WHEN mark_at > 0 THEN substr(p_key, mark_at + 14, 23) ELSE left(p_id, 21) END,
    CASE WHEN mark_at > 0 THEN p_name || ' ' || p_key ELSE p_id END
  FROM (SELECT strpos(p_key, 'millrace_call_') AS mark_at) AS mark
$$;
--> statement-breakpoint
-- For stored jobs that may be about to be deleted. It is always true.
CREATE OR REPLACE FUNCTION "millrace".keep_receipts_of(p_now bigint, p_queue text, p_ids text[])
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".keep(p_now, p_queue, array_agg(place.label), array_agg(place.name), array_agg(id))
  FROM "millrace".jobs AS job, "millrace".place_of(id, job.name, idempotency_key) AS place
  WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND parent IS NULL AND enqueued_at > p_now - 600000
  HAVING count(*) > 0;
  RETURN true;
END $$;
--> statement-breakpoint
-- Maps each of an enqueue's jobs that an earlier try has dealt with to the id that it answered with.
CREATE OR REPLACE FUNCTION "millrace".earlier_answers(
  p_now bigint, p_queue text, p_only text[], p_ids text[], p_names text[], p_keys text[])
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM "millrace".receipts WHERE queue = p_queue) THEN RETURN NULL; END IF;
  RETURN (
    SELECT jsonb_object_agg(job.id, answers -> job.name)
    FROM (
      SELECT place.label, array_agg(id) AS ids, array_agg(place.name) AS names
      FROM unnest(p_ids) WITH ORDINALITY AS given (id, nth),
        "millrace".place_of(id, "millrace".cell(p_names, nth::int), "millrace".cell(p_keys, nth::int)) AS place
      WHERE p_only IS NULL OR id IN (SELECT unnest(p_only)) GROUP BY 1) AS alike,
      "millrace".recalled(p_now, p_queue, label) AS answers, unnest(ids, names) AS job (id, name)
    WHERE answers ? job.name);
END $$;
--> statement-breakpoint
-- An enqueue may have waited for the very call that left a receipt. It then fails, and its next try sees that.
CREATE OR REPLACE FUNCTION "millrace".expect_no_earlier_try(
  p_now bigint, p_queue text, p_only text[], p_ids text[], p_names text[], p_keys text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF "millrace".earlier_answers(p_now, p_queue, p_only, p_ids, p_names, p_keys) IS NOT NULL THEN
    RAISE serialization_failure USING MESSAGE = 'An earlier try of this enqueue was applied meanwhile.';
  END IF;
END $$;
--> statement-breakpoint
-- Waits for any try of the call that is under way.
CREATE OR REPLACE FUNCTION "millrace".is_first_try(p_now bigint, p_queue text, p_token text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended(p_queue || ' ' || p_token, 0));
  RETURN NOT EXISTS (SELECT FROM "millrace".recalled(p_now, p_queue, p_token));
END $$;
--> statement-breakpoint
-- Returns p_is_applied, having kept a receipt if it is true.
CREATE OR REPLACE FUNCTION "millrace".keep_call(p_now bigint, p_queue text, p_token text, p_is_applied boolean)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  IF p_is_applied THEN PERFORM "millrace".keep(p_now, p_queue, ARRAY[p_token], ARRAY[p_token], '{""}'); END IF;
  RETURN p_is_applied;
END $$;
--> statement-breakpoint
-- Those of the jobs that a change has yet to be tried on.
CREATE OR REPLACE FUNCTION "millrace".untried(p_now bigint, p_queue text, p_ids text[], p_token text, p_causes jsonb)
RETURNS text[] LANGUAGE plpgsql AS $$
BEGIN
  IF "millrace".is_first_try(p_now, p_queue, p_token) AND p_causes IS NULL THEN RETURN p_ids; END IF;
  RETURN ARRAY(
    SELECT unnest(p_ids)
    EXCEPT SELECT jsonb_object_keys(answers) FROM "millrace".recalled(p_now, p_queue, p_token) AS answers
    EXCEPT SELECT key FROM jsonb_each_text(p_causes), "millrace".recalled(p_now, p_queue, value) AS answers
      WHERE answers ? key);
END $$;
--> statement-breakpoint
-- Ends a change, whose own reply is p_reply. Returns that, and each job's result from this try or an earlier one.
CREATE OR REPLACE FUNCTION "millrace".keep_change(
  p_now bigint, p_queue text, p_ids text[], p_token text, p_causes jsonb, p_reply jsonb)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  tried text[] := "millrace".untried(p_now, p_queue, p_ids, p_token, NULL);
BEGIN
  PERFORM "millrace".keep(p_now, p_queue, array_agg(label), array_agg(id), array_agg(result)) FROM (
    SELECT p_token AS label, id, CASE WHEN change_token IS DISTINCT FROM p_token THEN 'unchanged'
      WHEN finished_at IS NULL THEN 'live' ELSE 'finished' END AS result
    FROM "millrace".jobs WHERE id = ANY (tried) AND queue IS NOT DISTINCT FROM p_queue
    UNION ALL SELECT value, key, 'unchanged' FROM jsonb_each_text(p_causes)) AS entries;
  RETURN json_build_object('reply', p_reply, 'results', ARRAY(
    SELECT json_build_array(key, value)
    FROM "millrace".recalled(p_now, p_queue, p_token) AS answers, jsonb_each_text(answers)));
END $$;
