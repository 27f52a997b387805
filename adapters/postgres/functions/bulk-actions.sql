CREATE OR REPLACE FUNCTION "millrace".deliver_to_each(
  p_now bigint, p_queue text, p_channel text, p_ids text[], p_name text, p_body text, p_weight bigint, p_max_mail bigint)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  live text[] := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND finished_at IS NULL
    ORDER BY id FOR NO KEY UPDATE);
  added text[];
  has_ready boolean;
BEGIN
  WITH stored AS (
    INSERT INTO "millrace".entries (at, job_id, name, body)
    SELECT p_now, id, p_name, p_body FROM "millrace".jobs
    WHERE id = ANY (live) AND coalesce(mail, 0) + p_weight <= p_max_mail
    ON CONFLICT DO NOTHING RETURNING job_id)
  SELECT array_agg(job_id) INTO added FROM stored;
  UPDATE "millrace".jobs SET revivals = coalesce(revivals, 0), mail = coalesce(mail, 0) + p_weight WHERE id = ANY (added);
  PERFORM "millrace".ready_if_mailed(p_now, p_queue, live);
  has_ready := EXISTS (SELECT FROM "millrace".jobs WHERE id = ANY (live) AND state = 'ready');
  IF has_ready THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
  RETURN json_build_object('hasReady', has_ready,
    'added', (SELECT count(*) FROM "millrace".entries WHERE job_id = ANY (p_ids) AND name = p_name AND body = p_body),
    'full', ARRAY(
      SELECT id FROM unnest(live) AS id
      WHERE NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = id AND name = p_name OFFSET 0)));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".bookmark(
  p_now bigint, p_queue text, p_name text, p_writes boolean, p_value text, p_life bigint)
RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  IF p_value IS NOT NULL THEN
    INSERT INTO "millrace".receipts (queue, label, last_name, expires_at, answers)
    VALUES (p_queue, p_name, '', p_now + p_life, to_jsonb(p_value))
    ON CONFLICT ON CONSTRAINT receipts_pkey DO UPDATE SET expires_at = excluded.expires_at, answers = excluded.answers;
    PERFORM "millrace".delete_old_receipts(p_now, p_queue, 10);
  ELSIF p_writes THEN
    DELETE FROM "millrace".receipts WHERE queue = p_queue AND label = p_name;
  END IF;
  RETURN (SELECT answers FROM "millrace".recalled(p_now, p_queue, p_name) AS answers);
END $$;
