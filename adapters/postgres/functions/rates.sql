-- How many more starts a rate allows now and, if none, when it next does. Both are NULL with no rate.
CREATE OR REPLACE FUNCTION "millrace".rate_state(
  p_now bigint, p_queue text, p_key text, p_limit int, p_per bigint, OUT room bigint, OUT opens_at bigint)
LANGUAGE plpgsql STABLE AS $$
DECLARE
  first record;
BEGIN
  IF p_limit IS NULL THEN RETURN; END IF;
  SELECT at, total - jobs AS before INTO first FROM "millrace".starts
  WHERE limit_key = p_key AND queue = p_queue AND at > p_now - p_per ORDER BY at LIMIT 1;
  room := p_limit - coalesce((
    SELECT total FROM "millrace".starts WHERE limit_key = p_key AND queue = p_queue ORDER BY at DESC LIMIT 1
  ) - first.before, 0);
  IF room <= 0 THEN opens_at := first.at + p_per; END IF;
END $$;
--> statement-breakpoint
-- Counts a claim against a rate. The clock may have been set back since the last.
CREATE OR REPLACE FUNCTION "millrace".record_starts(p_now bigint, p_queue text, p_key text, p_jobs int)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  last record;
BEGIN
  SELECT at, total INTO last FROM "millrace".starts
  WHERE limit_key = p_key AND queue = p_queue ORDER BY at DESC LIMIT 1;
  INSERT INTO "millrace".starts AS old (queue, limit_key, at, jobs, total)
  VALUES (p_queue, p_key, greatest(p_now, last.at), p_jobs, p_jobs + coalesce(last.total, 0))
  ON CONFLICT ON CONSTRAINT starts_pkey DO UPDATE SET jobs = old.jobs + p_jobs, total = excluded.total;
END $$;
--> statement-breakpoint
-- Deletes what has left its rate's window. Returns whether more may be left.
CREATE OR REPLACE FUNCTION "millrace".forget_starts(p_now bigint, p_queue text, p_limit int)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  places tid[];
BEGIN
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue;
  places := ARRAY(
    SELECT ctid FROM "millrace".starts
    WHERE limit_key = '' AND queue = p_queue AND at <= p_now - coalesce(gate.rate_per, 0)
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED
  ) || ARRAY(
    SELECT ctid FROM "millrace".starts
    WHERE limit_key <> '' AND queue = p_queue AND at <= p_now - coalesce(gate.key_rate_per, 0)
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED);
  DELETE FROM "millrace".starts WHERE ctid = ANY (places);
  RETURN cardinality(places) >= p_limit;
END $$;
