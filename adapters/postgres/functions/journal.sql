-- "IN (...) IS TRUE" is hashed once, where a bare IN becomes a join that may rescan its list for each row.

-- Each entry comes with its job and lease. Returns the refusals.
CREATE OR REPLACE FUNCTION "millrace".save(
  p_now bigint, p_queue text, p_ids text[], p_leases text[], p_names text[], p_bodies text[], p_sends json)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  -- Each as its id and lease. Locked by id, as a settle locks them.
  held text[];
  to_mark text[];
BEGIN
  SELECT array_agg(id || ' ' || lease),
    array_agg(id) FILTER (WHERE revivals IS NULL OR lost_leases > 0 OR expires_at IS NOT NULL)
  INTO held, to_mark FROM (
    SELECT id, lease, revivals, lost_leases, expires_at FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state = 'running' AND started_at IS NOT NULL
      AND (id || ' ' || lease IN (SELECT id || ' ' || lease FROM unnest(p_ids, p_leases) AS each (id, lease))) IS TRUE
    ORDER BY id FOR NO KEY UPDATE) AS locked;
  IF to_mark IS NOT NULL THEN
    UPDATE "millrace".jobs SET revivals = coalesce(revivals, 0), lost_leases = 0, expires_at = NULL
    WHERE id = ANY (to_mark);
  END IF;
  IF p_sends IS NOT NULL THEN PERFORM "millrace".post(p_queue, p_sends); END IF;

  INSERT INTO "millrace".entries (at, job_id, name, body)
  SELECT p_now, id, name, body FROM unnest(p_ids, p_leases, p_names, p_bodies) AS each (id, lease, name, body)
  WHERE (id || ' ' || lease IN (SELECT unnest(held))) IS TRUE
  ON CONFLICT DO NOTHING;

  IF cardinality(held) = cardinality(p_ids) THEN RETURN '[]'; END IF;
  RETURN (
    SELECT coalesce(json_agg("millrace".refusal(refused.id, refused.lease, job.state, job.lease,
      job.state = 'running' AND job.lease = refused.lease AND job.started_at IS NULL)), '[]')
    FROM (
      SELECT DISTINCT id, lease FROM unnest(p_ids, p_leases) AS each (id, lease)
      WHERE id || ' ' || lease NOT IN (SELECT unnest(held))) AS refused
    LEFT JOIN LATERAL (
      SELECT state, lease, started_at FROM "millrace".jobs WHERE id = refused.id OFFSET 0) AS job ON true);
END $$;
--> statement-breakpoint
-- Fails a commit that must do nothing. It leads the app's statements, so that a repeat waits for the first
-- try and does not run into its rows. It follows them too, and the job is locked only then: they may be
-- slow, and its lease must be renewed meanwhile. Earlier releases have it take that lock, with p_locks.
CREATE OR REPLACE FUNCTION "millrace".fence(
  p_now bigint, p_queue text, p_id text, p_lease text, p_name text, p_locks boolean, p_fault text)
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(hashtextextended('millrace commit ' || p_id || p_lease, 0));
  IF p_locks THEN PERFORM FROM "millrace".jobs WHERE id = p_id FOR NO KEY UPDATE; END IF;
  PERFORM FROM "millrace".jobs
  WHERE id = p_id AND queue IS NOT DISTINCT FROM p_queue AND lease = p_lease AND state = 'running'
    AND started_at IS NOT NULL AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = p_id AND name = p_name);
  IF NOT FOUND THEN RAISE EXCEPTION '%', p_fault; END IF;
  RETURN true;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".read_journal(
  p_now bigint, p_ids text[], p_after text, p_limit int, p_max_bytes float8)
RETURNS json LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN (
    SELECT json_build_object('found', count(*), 'rows', coalesce(
      json_agg(json_build_array(job_id, name, at, body) ORDER BY place)
        FILTER (WHERE place = 1 OR (bytes <= p_max_bytes AND place <= p_limit)), '[]'))
    FROM (
      SELECT *, row_number() OVER line AS place, sum(octet_length(body)) OVER line AS bytes
      FROM (
        SELECT * FROM "millrace".entries WHERE job_id = ANY (p_ids) AND (job_id, name) > (p_ids[1], p_after)
        ORDER BY job_id, name LIMIT p_limit + 1) AS first
      WINDOW line AS (ORDER BY job_id, name ROWS UNBOUNDED PRECEDING)) AS lined_up);
END $$;
--> statement-breakpoint
-- Readies those of some jobs that have the mail they wait for.
CREATE OR REPLACE FUNCTION "millrace".ready_if_mailed(p_now bigint, p_queue text, p_ids text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".make_ready(p_now, p_queue, 'waiting', ARRAY(
    SELECT ctid FROM "millrace".jobs WHERE id = ANY (p_ids) AND state = 'waiting' AND mail >= awaits FOR UPDATE));
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".deliver(
  p_now bigint, p_queue text, p_channel text, p_only_live boolean,
  p_ids text[], p_names text[], p_weights bigint[], p_bodies text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  open text[] := ARRAY(
    SELECT id FROM "millrace".jobs
    WHERE id = ANY (p_ids) AND queue IS NOT DISTINCT FROM p_queue AND state <> 'succeeded'
      AND (finished_at IS NULL OR NOT p_only_live)
    ORDER BY id FOR NO KEY UPDATE);
  added record;
  has_ready boolean;
BEGIN
  FOR added IN
    WITH stored AS (
      INSERT INTO "millrace".entries (at, job_id, name, body)
      SELECT p_now, id, name, body FROM unnest(p_ids, p_names, p_bodies) AS each (id, name, body)
      WHERE (id IN (SELECT unnest(open))) IS TRUE
      ON CONFLICT DO NOTHING RETURNING job_id, name)
    SELECT job_id, sum((weights ->> name)::bigint) AS weight
    FROM stored, (SELECT jsonb_object(p_names, p_weights::text[]) AS weights OFFSET 0) AS by_name GROUP BY job_id
  LOOP
    UPDATE "millrace".jobs SET revivals = coalesce(revivals, 0), mail = coalesce(mail, 0) + added.weight
    WHERE id = added.job_id;
  END LOOP;
  PERFORM "millrace".ready_if_mailed(p_now, p_queue, open);
  has_ready := EXISTS (SELECT FROM "millrace".jobs WHERE id = ANY (open) AND state = 'ready');
  IF has_ready THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
  RETURN json_build_object('hasReady', has_ready, 'missed', ARRAY(
    SELECT name FROM unnest(p_ids, p_names) AS each (id, name)
    WHERE id NOT IN (SELECT unnest(open))
      AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = each.id AND name = each.name OFFSET 0)));
END $$;
--> statement-breakpoint
-- Delivers one letter, unless it would bring its job's mail above p_max_mail.
CREATE OR REPLACE FUNCTION "millrace".deliver_within(
  p_now bigint, p_max_mail bigint, p_queue text, p_channel text, p_only_live boolean,
  p_ids text[], p_names text[], p_weights bigint[], p_bodies text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  job record;
BEGIN
  SELECT state, finished_at, coalesce(mail, 0) AS mail INTO job FROM "millrace".jobs
  WHERE id = p_ids[1] AND queue IS NOT DISTINCT FROM p_queue FOR NO KEY UPDATE;
  IF job.mail + p_weights[1] > p_max_mail AND job.state <> 'succeeded' AND (job.finished_at IS NULL OR NOT p_only_live)
    AND NOT EXISTS (SELECT FROM "millrace".entries WHERE job_id = p_ids[1] AND name = p_names[1])
  THEN
    RETURN json_build_object('hasReady', job.state = 'ready', 'missed', p_names, 'isFull', true);
  END IF;
  RETURN "millrace".deliver(p_now, p_queue, p_channel, p_only_live, p_ids, p_names, p_weights, p_bodies);
END $$;
--> statement-breakpoint
-- Gives a job a new input and a new journal, if it is running under this lease. A settle follows.
CREATE OR REPLACE FUNCTION "millrace".continue_as(
  p_now bigint, p_queue text, p_id text, p_lease text, p_input text,
  p_letters text[], p_weight bigint, p_names text[], p_bodies text[])
RETURNS boolean LANGUAGE plpgsql AS $$
BEGIN
  UPDATE "millrace".jobs SET input = p_input, mail = mail - p_weight, revivals = coalesce(revivals, 0), expires_at = NULL
  WHERE id = p_id AND queue IS NOT DISTINCT FROM p_queue AND lease = p_lease AND state = 'running'
    AND started_at IS NOT NULL;
  IF NOT FOUND THEN RETURN false; END IF;
  DELETE FROM "millrace".entries WHERE job_id = p_id AND (name < '~' OR (name IN (SELECT unnest(p_letters))) IS TRUE);
  INSERT INTO "millrace".entries (at, job_id, name, body)
  SELECT p_now, p_id, name, body FROM unnest(p_names, p_bodies) AS each (name, body) ON CONFLICT DO NOTHING;
  RETURN true;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".delete_journal()
RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".entries WHERE job_id = OLD.id;
  RETURN NULL;
END $$;
--> statement-breakpoint
-- Replacing it would lock the jobs table, and so deadlock an upgrade with the calls under way.
DO $$
BEGIN
  IF NOT EXISTS (
    SELECT FROM pg_catalog.pg_trigger WHERE tgrelid = '"millrace".jobs'::regclass AND tgname = 'delete_journal')
  THEN
    CREATE TRIGGER delete_journal AFTER DELETE ON "millrace".jobs
    FOR EACH ROW WHEN (OLD.revivals IS NOT NULL) EXECUTE FUNCTION "millrace".delete_journal();
  END IF;
END $$;
