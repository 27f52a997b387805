-- Which lost leases are held against a job. See store/losses.ts, and recover() in leases.sql.

-- Notes whether the loss of each lease counts. p_refused is the result of settle(), which must run
-- first and has locked the jobs. It is given back.
CREATE OR REPLACE FUNCTION "millrace".count_leases(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_counted text[], p_refused json)
RETURNS json LANGUAGE plpgsql AS $$
BEGIN
  UPDATE "millrace".jobs AS job SET counted_lease = CASE WHEN job.id = ANY (p_counted) THEN '' ELSE '-' END || job.lease
  FROM unnest(p_ids, p_leases) AS write (id, lease)
  WHERE job.id = ANY (p_ids) AND job.id = write.id AND job.lease = write.lease AND job.state = 'running'
    AND job.queue IS NOT DISTINCT FROM p_queue;
  RETURN p_refused;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".forgive(p_now bigint, p_queue text, p_ids text[], p_needed_lease bigint)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  dead json;
BEGIN
  WITH forgiven AS (
    UPDATE "millrace".jobs SET uncounted_losses = lost_leases, shared_losses = 0,
      needed_lease = greatest(needed_lease, p_needed_lease)
    WHERE id = ANY (ARRAY(
      SELECT id FROM "millrace".jobs WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND lost_leases > 0
      ORDER BY id FOR NO KEY UPDATE))
    RETURNING id, state)
  SELECT coalesce(json_agg(id), '[]') INTO dead FROM forgiven WHERE state = 'dead';
  RETURN dead;
END $$;
