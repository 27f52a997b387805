CREATE OR REPLACE FUNCTION "millrace".recount(p_queue text, p_state text, p_change bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF p_change = 0 THEN RETURN; END IF;
  -- At a stricter level, locking a row that has changed would fail the app's transaction.
  IF current_setting('transaction_isolation') = 'read committed' THEN
    UPDATE "millrace".counts SET jobs = jobs + p_change WHERE queue = p_queue AND state = p_state AND slot = (
      SELECT slot FROM "millrace".counts WHERE queue = p_queue AND state = p_state LIMIT 1 FOR UPDATE SKIP LOCKED);
    IF FOUND THEN RETURN; END IF;
  END IF;
  INSERT INTO "millrace".counts (queue, state, jobs) VALUES (p_queue, p_state, p_change);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".count_move(p_queue text, p_from text, p_to text, p_jobs bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM "millrace".recount(p_queue, p_from, -p_jobs), "millrace".recount(p_queue, p_to, p_jobs);
END $$;
--> statement-breakpoint
-- Folds a queue's rows into one for each state, once there are more than busy writers need.
-- Returns whether it had to leave some.
CREATE OR REPLACE FUNCTION "millrace".fold_counts(p_queue text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  slots bigint[];
BEGIN
  PERFORM FROM "millrace".counts WHERE queue = p_queue OFFSET 50 LIMIT 1;
  IF NOT FOUND THEN RETURN false; END IF;
  slots := ARRAY(
    SELECT slot FROM "millrace".counts WHERE queue = p_queue LIMIT 10000 FOR UPDATE SKIP LOCKED);
  WITH folded AS (
    DELETE FROM "millrace".counts WHERE queue = p_queue AND slot = ANY (slots) RETURNING state, jobs)
  INSERT INTO "millrace".counts (queue, state, jobs)
  SELECT p_queue, state, sum(jobs) FROM folded GROUP BY state;
  RETURN cardinality(slots) = 10000;
END $$;
