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
-- Locks all the jobs that a settle is about to write, and says how many of the unstarted ones each
-- claim took for each key. A job that had expired when it was claimed was never counted.
CREATE OR REPLACE FUNCTION "millrace".lock_unstarted(
  p_now bigint, p_queue text, p_all text[], p_ids text[], p_leases text[])
RETURNS jsonb LANGUAGE plpgsql AS $$
BEGIN
  PERFORM FROM "millrace".jobs WHERE id = ANY (p_all) ORDER BY id FOR NO KEY UPDATE;
  RETURN (
    SELECT jsonb_agg(claims) FROM (
      SELECT job.limit_key, job.started_at AS since, count(*) AS jobs
      FROM "millrace".jobs AS job JOIN unnest(p_ids, p_leases) AS write (id, lease) USING (id, lease)
      WHERE job.id = ANY (p_ids) AND job.state = 'running' AND job.queue IS NOT DISTINCT FROM p_queue
        AND job.started_at < coalesce(job.expires_at, "millrace".never())
      GROUP BY 1, 2) AS claims);
END $$;
--> statement-breakpoint
-- Takes p_jobs off the first starts at or after p_since, and off every later total.
CREATE OR REPLACE FUNCTION "millrace".unrecord_starts(p_queue text, p_key text, p_since bigint, p_jobs bigint)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  base bigint;
BEGIN
  SELECT total - jobs INTO base FROM "millrace".starts
  WHERE limit_key = p_key AND queue = p_queue AND at >= p_since ORDER BY at LIMIT 1;
  UPDATE "millrace".starts SET total = greatest(base, total - p_jobs),
    jobs = greatest(base, total - p_jobs) - greatest(base, total - jobs - p_jobs)
  WHERE limit_key = p_key AND queue = p_queue AND at >= p_since;
  DELETE FROM "millrace".starts WHERE limit_key = p_key AND queue = p_queue AND at >= p_since AND jobs = 0;
END $$;
--> statement-breakpoint
-- Gives the rates back what lock_unstarted() found. p_refused is the result of settle(), which must run
-- before the gate is locked. It is given back.
CREATE OR REPLACE FUNCTION "millrace".refund_starts(p_now bigint, p_queue text, p_unstarted jsonb, p_refused json)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  claim record;
BEGIN
  IF p_unstarted IS NULL THEN RETURN p_refused; END IF;
  gate := "millrace".enter_gate(p_queue, NULL);
  FOR claim IN SELECT * FROM jsonb_to_recordset(p_unstarted) AS each (limit_key text, since bigint, jobs bigint) LOOP
    IF claim.since > p_now - gate.rate_per THEN
      PERFORM "millrace".unrecord_starts(p_queue, '', claim.since, claim.jobs);
    END IF;
    IF claim.limit_key <> '' AND claim.since > p_now - gate.key_rate_per THEN
      PERFORM "millrace".unrecord_starts(p_queue, claim.limit_key, claim.since, claim.jobs);
      UPDATE "millrace".keys SET opens_at = NULL
      WHERE queue = p_queue AND limit_key = claim.limit_key AND nullif(opens_at, "millrace".never()) IS NOT NULL;
    END IF;
  END LOOP;
  RETURN p_refused;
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
