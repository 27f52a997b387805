-- Posts the messages of acks or saves that are about to be applied, and locks their jobs so that they are.
CREATE OR REPLACE FUNCTION "millrace".post(p_queue text, p_sends json)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  send record;
BEGIN
  FOR send IN
    SELECT * FROM json_to_recordset(p_sends) AS each (job text, lease text, id text, body text)
    ORDER BY job COLLATE "C"
  LOOP
    INSERT INTO "millrace".outbox (queue, id, body)
    SELECT p_queue, send.id, send.body FROM "millrace".jobs
    WHERE id = send.job AND lease = send.lease AND state = 'running' AND started_at IS NOT NULL
      AND queue IS NOT DISTINCT FROM p_queue FOR UPDATE
    ON CONFLICT DO NOTHING;
  END LOOP;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".read_outbox(
  p_now bigint, p_queue text, p_delivered text[], p_limit int, p_max_bytes float8)
RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".outbox WHERE queue = p_queue AND id = ANY (p_delivered);
  RETURN (
    SELECT coalesce(json_agg(json_build_object('id', id, 'body', body) ORDER BY id), '[]') FROM (
      SELECT *, row_number() OVER line AS place, sum(octet_length(body)) OVER line AS bytes
      FROM (SELECT id, body FROM "millrace".outbox WHERE queue = p_queue ORDER BY id LIMIT p_limit) AS first
      WINDOW line AS (ORDER BY id ROWS UNBOUNDED PRECEDING)) AS lined_up
    WHERE place = 1 OR bytes <= p_max_bytes);
END $$;
