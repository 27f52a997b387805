-- Visibility leases. See store/visibility.ts. 'v-' is VISIBILITY_PREFIX, and '-lapsed' is LAPSED_SUFFIX.

CREATE OR REPLACE FUNCTION "millrace".set_lease_ends(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_lengths bigint[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  reply json;
  changed_leases text[];
BEGIN
  PERFORM FROM "millrace".jobs WHERE id = ANY (p_ids) ORDER BY id FOR NO KEY UPDATE;
  WITH changed AS (
    UPDATE "millrace".jobs AS job SET due_at = p_now + write.length
    FROM unnest(p_ids, p_leases, p_lengths) AS write (id, lease, length)
    WHERE job.id = ANY (p_ids) AND job.id = write.id AND job.lease = write.lease AND job.state = 'running'
      AND job.queue IS NOT DISTINCT FROM p_queue AND (job.due_at > p_now OR write.length = 0)
    RETURNING job.id, job.lease)
  SELECT json_agg(changed), array_agg(DISTINCT lease ORDER BY lease) INTO reply, changed_leases FROM changed;
  PERFORM "millrace".update_lease(p_queue, lease, 0, true) FROM unnest(changed_leases) AS lease;
  RETURN coalesce(reply, '[]');
END $$;
--> statement-breakpoint
-- Returns the rows of the jobs that the leases then hold.
CREATE OR REPLACE FUNCTION "millrace".regain(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_lease_for bigint)
RETURNS SETOF "millrace".jobs LANGUAGE plpgsql AS $$
DECLARE
  held record;
  regained text[];
BEGIN
  PERFORM FROM "millrace".jobs WHERE id = ANY (p_ids) ORDER BY id FOR NO KEY UPDATE;
  FOR held IN
    SELECT lease, array_agg(id) AS ids FROM unnest(p_ids, p_leases) AS each (id, lease) GROUP BY lease ORDER BY lease
  LOOP
    WITH changed AS (
      UPDATE "millrace".jobs SET state = 'running', lease = held.lease, attempts = attempts - 1, due_at = p_now + p_lease_for
      WHERE id = ANY (held.ids) AND lease = held.lease || '-lapsed' AND state = 'ready' AND started_at IS NOT NULL
        AND queue IS NOT DISTINCT FROM p_queue
      RETURNING id)
    SELECT array_agg(id) INTO regained FROM changed;
    IF regained IS NOT NULL THEN
      INSERT INTO "millrace".leases AS old (queue, lease, due_at, held, ids)
      VALUES (p_queue, held.lease, p_now + p_lease_for, cardinality(regained), regained)
      ON CONFLICT ON CONSTRAINT leases_pkey DO UPDATE SET held = old.held + excluded.held, ids = old.ids || excluded.ids;
      PERFORM "millrace".count_move(p_queue, 'ready', 'running', cardinality(regained));
    END IF;
    UPDATE "millrace".jobs SET due_at = p_now + p_lease_for
    WHERE id = ANY (held.ids) AND lease = held.lease AND state = 'running' AND due_at < p_now + p_lease_for
      AND queue IS NOT DISTINCT FROM p_queue;
    IF FOUND OR regained IS NOT NULL THEN PERFORM "millrace".update_lease(p_queue, held.lease, 0, true); END IF;
    RETURN QUERY SELECT * FROM "millrace".jobs
      WHERE id = ANY (held.ids) AND lease = held.lease AND state = 'running' AND queue IS NOT DISTINCT FROM p_queue;
  END LOOP;
END $$;
