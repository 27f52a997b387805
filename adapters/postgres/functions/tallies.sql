CREATE OR REPLACE FUNCTION "millrace".plus(p_tally jsonb, p_more jsonb)
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN p_tally || coalesce((
    SELECT jsonb_object_agg(key, value::numeric + coalesce((p_tally -> key)::numeric, 0))
    FROM jsonb_each(p_more) WHERE value <> '0'), '{}');
END $$;
--> statement-breakpoint
-- Locks one of the queue's rows that nobody else has, or adds one, as recount() does.
CREATE OR REPLACE FUNCTION "millrace".own_tally(p_queue text)
RETURNS "millrace".tallies LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies;
BEGIN
  IF current_setting('transaction_isolation') = 'read committed' THEN
    SELECT * INTO own FROM "millrace".tallies WHERE queue = p_queue ORDER BY slot LIMIT 1 FOR UPDATE SKIP LOCKED;
  END IF;
  IF own.slot IS NULL THEN INSERT INTO "millrace".tallies (queue) VALUES (p_queue) RETURNING * INTO own; END IF;
  RETURN own;
END $$;
--> statement-breakpoint
-- Adds to this minute's tally. The first to do so in a minute files the row's last one away.
CREATE OR REPLACE FUNCTION "millrace".tally(p_now bigint, p_queue text, p_tally jsonb)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies := "millrace".own_tally(p_queue);
  this_minute bigint := p_now - p_now % 60000;
BEGIN
  IF own.recent_at < this_minute AND own.recent <> '{}' THEN
    INSERT INTO "millrace".history (queue, at, tally) VALUES (p_queue, own.recent_at, own.recent);
    own.totals := "millrace".plus(own.totals, own.recent);
    own.recent := '{}';
  END IF;
  own.recent := "millrace".plus(own.recent, p_tally);
  UPDATE "millrace".tallies SET recent_at = greatest(recent_at, this_minute), recent = own.recent, totals = own.totals
  WHERE queue = p_queue AND slot = own.slot;
END $$;
--> statement-breakpoint
-- The same for one number, in one statement unless the minute has changed.
CREATE OR REPLACE FUNCTION "millrace".tally_one(p_now bigint, p_queue text, p_name text, p_more bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF current_setting('transaction_isolation') = 'read committed' THEN
    UPDATE "millrace".tallies
    SET recent = recent || jsonb_build_object(p_name, coalesce((recent -> p_name)::numeric, 0) + p_more)
    WHERE queue = p_queue AND recent_at > p_now - 60000 AND slot = (
      SELECT slot FROM "millrace".tallies WHERE queue = p_queue ORDER BY slot LIMIT 1 FOR UPDATE SKIP LOCKED);
    IF FOUND THEN RETURN; END IF;
  END IF;
  PERFORM "millrace".tally(p_now, p_queue, jsonb_build_object(p_name, p_more));
END $$;
--> statement-breakpoint
-- Notes a consumer at most once a second. "consumers" maps each to when it was seen, and until when it counts.
CREATE OR REPLACE FUNCTION "millrace".note_consumer(
  p_now bigint, p_queue text, p_consumer text, p_kept_for bigint, p_has_claimed boolean)
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  own "millrace".tallies;
BEGIN
  PERFORM FROM "millrace".tallies
  WHERE queue = p_queue AND (claimed_at > p_now - 1000 OR NOT p_has_claimed)
    AND least((consumers -> p_consumer -> 0)::bigint, (consumers -> p_consumer -> 1)::bigint - p_kept_for) > p_now - 1000;
  IF FOUND THEN RETURN; END IF;
  own := "millrace".own_tally(p_queue);
  UPDATE "millrace".tallies SET claimed_at = CASE WHEN p_has_claimed THEN p_now ELSE claimed_at END,
    consumers = "millrace".live_consumers(p_now,
      ARRAY[consumers || jsonb_build_object(p_consumer, ARRAY[p_now, p_now + p_kept_for])])
  WHERE queue = p_queue AND slot = own.slot;
END $$;
--> statement-breakpoint
-- Merges lists of consumers, and keeps the latest that still count, up to the contract's MOST_CONSUMERS.
CREATE OR REPLACE FUNCTION "millrace".live_consumers(p_now bigint, p_lists jsonb[])
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(jsonb_object_agg(key, value), '{}') FROM (
      SELECT key, value FROM (
        SELECT DISTINCT ON (key) key, value FROM unnest(p_lists) AS list, jsonb_each(list) ORDER BY key, value DESC
      ) AS latest
      WHERE (value -> 1)::bigint > p_now ORDER BY value DESC LIMIT 200) AS live);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sum_of(p_tallies jsonb[])
RETURNS jsonb LANGUAGE plpgsql IMMUTABLE AS $$
BEGIN
  RETURN (
    SELECT coalesce(jsonb_object_agg(key, sum), '{}') FROM (
      SELECT key, sum(value::numeric) FROM unnest(p_tallies) AS tally, jsonb_each(tally) GROUP BY key) AS sums);
END $$;
--> statement-breakpoint
-- Folds a queue's rows into one, once there are more than busy writers need. Returns whether it had to leave some.
CREATE OR REPLACE FUNCTION "millrace".fold_tallies(p_now bigint, p_queue text)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  slots bigint[];
BEGIN
  PERFORM FROM "millrace".tallies WHERE queue = p_queue OFFSET 10 LIMIT 1;
  IF NOT FOUND THEN RETURN false; END IF;
  slots := ARRAY(SELECT slot FROM "millrace".tallies WHERE queue = p_queue LIMIT 10000 FOR UPDATE SKIP LOCKED);
  WITH folded AS (
    DELETE FROM "millrace".tallies WHERE queue = p_queue AND slot = ANY (slots) RETURNING *),
  filed AS (
    INSERT INTO "millrace".history (queue, at, tally)
    SELECT p_queue, recent_at, "millrace".sum_of(array_agg(recent)) FROM folded WHERE recent <> '{}' GROUP BY recent_at)
  INSERT INTO "millrace".tallies (queue, claimed_at, swept_at, totals, consumers)
  SELECT p_queue, max(claimed_at), max(swept_at), "millrace".sum_of(array_agg(totals) || array_agg(recent)),
    "millrace".live_consumers(p_now, array_agg(consumers))
  FROM folded;
  RETURN cardinality(slots) = 10000;
END $$;
--> statement-breakpoint
-- Also deletes old history. Returns whether there may be more to do.
CREATE OR REPLACE FUNCTION "millrace".note_sweep(p_now bigint, p_queue text, p_limit int, p_history_kept bigint)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  has_more boolean := "millrace".fold_tallies(p_now, p_queue);
  own "millrace".tallies;
  deleted int;
BEGIN
  IF NOT EXISTS (SELECT FROM "millrace".tallies WHERE queue = p_queue AND swept_at > p_now - 60000) THEN
    own := "millrace".own_tally(p_queue);
    UPDATE "millrace".tallies SET swept_at = p_now WHERE queue = p_queue AND slot = own.slot;
  END IF;
  DELETE FROM "millrace".history WHERE ctid = ANY (ARRAY(
    SELECT ctid FROM "millrace".history WHERE queue = p_queue AND at < p_now - p_history_kept
    ORDER BY at LIMIT p_limit FOR UPDATE SKIP LOCKED));
  GET DIAGNOSTICS deleted = ROW_COUNT;
  RETURN has_more OR deleted = p_limit;
END $$;
