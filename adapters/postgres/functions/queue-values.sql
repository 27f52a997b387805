CREATE OR REPLACE FUNCTION "millrace".delete_expired_values(p_now bigint, p_limit int)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".queue_values WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".queue_values WHERE expires_at <= p_now
    ORDER BY expires_at LIMIT p_limit FOR UPDATE SKIP LOCKED));
END $$;
--> statement-breakpoint
-- See store/queue-values.ts. Writes go by name, so that two calls take their locks in the same order.
CREATE OR REPLACE FUNCTION "millrace".use_queue_values(
  p_now bigint, p_queue text, p_names text[], p_writes json, p_most_deleted int)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  write record;
BEGIN
  FOR write IN
    SELECT * FROM json_to_recordset(p_writes) AS each (name text, "from" text, "to" text, "keepFor" bigint) ORDER BY name
  LOOP
    IF write."from" IS NULL THEN
      INSERT INTO "millrace".queue_values AS kept (name, queue, value, expires_at)
      VALUES (write.name, p_queue, write."to", p_now + write."keepFor")
      ON CONFLICT ON CONSTRAINT queue_values_pkey DO UPDATE
      SET value = excluded.value, expires_at = excluded.expires_at WHERE kept.expires_at <= p_now;
    ELSE
      UPDATE "millrace".queue_values SET value = write."to", expires_at = p_now + write."keepFor"
      WHERE name = write.name AND queue = p_queue AND value = write."from" AND (expires_at <= p_now) IS NOT TRUE;
    END IF;
  END LOOP;
  IF p_most_deleted > 0 THEN PERFORM "millrace".delete_expired_values(p_now, p_most_deleted); END IF;
  IF p_queue IS NULL THEN
    RETURN (SELECT coalesce(json_agg(kept), '[]') FROM (
      SELECT queue, name, value FROM "millrace".queue_values
      WHERE name = ANY (p_names) AND (expires_at <= p_now) IS NOT TRUE) AS kept);
  END IF;
  RETURN (SELECT coalesce(json_agg(kept), '[]') FROM (
    SELECT queue, name, value FROM "millrace".queue_values
    WHERE name = ANY (p_names) AND queue = p_queue AND (expires_at <= p_now) IS NOT TRUE) AS kept);
END $$;
