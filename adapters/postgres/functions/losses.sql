-- Which lost leases are held against a job. See store/losses.ts. A job's row in "losses" is written
-- only by a call that has locked the job, and means nothing while the job's lost_leases is 0.

-- For locked jobs that are about to lose p_lease. The prefix is UNCOUNTED_LEASE_PREFIX.
CREATE OR REPLACE FUNCTION "millrace".record_losses(p_lease text, p_places tid[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".losses
  WHERE job_id = ANY (ARRAY(SELECT id FROM "millrace".jobs WHERE ctid = ANY (p_places) AND lost_leases = 0));
  INSERT INTO "millrace".losses AS old (job_id, uncounted)
  SELECT id, starts_with(p_lease, 'u-')::int FROM "millrace".jobs WHERE ctid = ANY (p_places) AND lost_leases > 0
  ON CONFLICT (job_id) DO UPDATE
  SET uncounted = old.uncounted + excluded.uncounted * (old.counted_lease IS DISTINCT FROM p_lease)::int,
    shared = old.shared + (old.counted_lease IS NOT DISTINCT FROM '-' || p_lease)::int;
END $$;
--> statement-breakpoint
-- Notes whether the loss of each lease counts. p_refused is the result of settle(), which must run
-- first and has locked the jobs. It is given back.
CREATE OR REPLACE FUNCTION "millrace".count_leases(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_counted text[], p_refused json)
RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO "millrace".losses (job_id, counted_lease)
  SELECT DISTINCT id, CASE WHEN id = ANY (p_counted) THEN '' ELSE '-' END || lease
  FROM "millrace".jobs AS job JOIN unnest(p_ids, p_leases) AS write (id, lease) USING (id, lease)
  WHERE job.id = ANY (p_ids) AND job.state = 'running' AND job.queue IS NOT DISTINCT FROM p_queue
  ON CONFLICT (job_id) DO UPDATE SET counted_lease = excluded.counted_lease;
  RETURN p_refused;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".forgive(p_now bigint, p_queue text, p_ids text[], p_needed_lease bigint)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  dead json;
BEGIN
  WITH locked AS (
    SELECT id, state, lost_leases FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND lost_leases > 0 ORDER BY id FOR NO KEY UPDATE),
  forgiven AS (
    INSERT INTO "millrace".losses AS old (job_id, uncounted, needed_lease)
    SELECT id, lost_leases, p_needed_lease FROM locked
    ON CONFLICT (job_id) DO UPDATE
    SET uncounted = excluded.uncounted, shared = 0, needed_lease = greatest(old.needed_lease, p_needed_lease))
  SELECT coalesce(json_agg(id), '[]') INTO dead FROM locked WHERE state = 'dead';
  RETURN dead;
END $$;
--> statement-breakpoint
-- Of any queue's jobs that have finished or gone.
CREATE OR REPLACE FUNCTION "millrace".delete_old_losses() RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".losses WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".losses
    WHERE (SELECT finished_at IS NULL FROM "millrace".jobs WHERE id = job_id) IS NOT TRUE
    ORDER BY job_id LIMIT 5000 FOR UPDATE SKIP LOCKED));
END $$;
