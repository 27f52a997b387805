-- The gate with a caller's limits in it. p_given is a Declaration (see store/limits.ts) with the time as
-- "at", or else plain limits, which replace all the stored ones.
CREATE OR REPLACE FUNCTION "millrace".declare_limits(p_gate "millrace".gates, p_given jsonb)
RETURNS "millrace".gates LANGUAGE plpgsql STABLE AS $$
DECLARE
  moment bigint := p_given ->> 'at';
  -- Rounded up, so that the times change at most once a minute.
  minute bigint := (moment / 60000 + 1) * 60000;
BEGIN
  IF moment IS NULL THEN
    p_gate.declared := coalesce(p_given, p_gate.declared);
    RETURN p_gate;
  END IF;
  SELECT coalesce(jsonb_object_agg(key, value), '{}'), coalesce(jsonb_object_agg(key, since), '{}')
  INTO p_gate.declared, p_gate.declared_at
  FROM jsonb_each(p_gate.declared || (p_given -> 'limits')), LATERAL (
    -- An earlier release declares a limit without noting when.
    SELECT CASE WHEN p_given -> 'limits' -> key IS NOT NULL THEN minute
      ELSE coalesce((p_gate.declared_at ->> key)::bigint, minute) END AS since) AS declared
  WHERE value <> 'null'
    AND since + greatest((p_given ->> 'keepsOthersFor')::bigint, (value ->> 'per')::bigint) > moment;
  RETURN p_gate;
END $$;
--> statement-breakpoint
-- A function, so that a queue with no gate does not pay for setting up these scans.
CREATE OR REPLACE FUNCTION "millrace".has_keys(p_queue text) RETURNS boolean LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN EXISTS (SELECT FROM "millrace".keys WHERE queue = p_queue AND opens_at IS NULL)
    OR EXISTS (SELECT FROM "millrace".keys WHERE queue = p_queue AND opens_at IS NOT NULL);
END $$;
--> statement-breakpoint
-- Where limits or keys apply, claims take turns. This stores what the caller declares, if anything, and
-- returns the queue's gate, locked. Later statements see all that the claim before did, which one statement
-- that both locked and counted would not. For any other queue it locks nothing, and returns NULL.
--
-- Whoever holds the lock must not wait for a job or a lease.
CREATE OR REPLACE FUNCTION "millrace".enter_gate(p_queue text, p_declared jsonb)
RETURNS "millrace".gates LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  changed "millrace".gates;
BEGIN
  IF jsonb_strip_nulls(coalesce(p_declared -> 'limits', p_declared, '{}')) = '{}'
    AND NOT EXISTS (SELECT FROM "millrace".key_news WHERE queue = p_queue)
    AND NOT EXISTS (SELECT FROM "millrace".gates WHERE queue = p_queue
      AND (is_paused OR declared <> '{}' OR overrides <> '{}' OR "millrace".has_keys(p_queue)))
  THEN
    RETURN NULL;
  END IF;
  -- An update and not only a lock, so that at a stricter isolation level a stale claim fails.
  INSERT INTO "millrace".gates AS old (queue) VALUES (p_queue)
  ON CONFLICT (queue) DO UPDATE SET turn = old.turn + 1 RETURNING * INTO gate;
  changed := "millrace".declare_limits(gate, p_declared);
  IF (changed.declared, changed.declared_at) = (gate.declared, gate.declared_at) THEN RETURN gate; END IF;
  UPDATE "millrace".gates SET declared = changed.declared, declared_at = changed.declared_at
  WHERE queue = p_queue RETURNING * INTO changed;
  PERFORM "millrace".wake_keys_if_changed(gate, changed);
  RETURN changed;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".configure(
  p_now bigint, p_queue text, p_channel text, p_is_paused boolean, p_overrides jsonb)
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
  gate "millrace".gates;
  changed "millrace".gates;
BEGIN
  INSERT INTO "millrace".gates (queue) VALUES (p_queue) ON CONFLICT DO NOTHING;
  SELECT * INTO gate FROM "millrace".gates WHERE queue = p_queue FOR UPDATE;
  UPDATE "millrace".gates SET is_paused = coalesce(p_is_paused, is_paused),
    overrides = CASE WHEN p_overrides = 'null' THEN '{}' ELSE overrides || coalesce(p_overrides, '{}') END
  WHERE queue = p_queue RETURNING * INTO changed;
  PERFORM "millrace".wake_keys_if_changed(gate, changed), "millrace".announce(p_channel, p_queue);
  RETURN true;
END $$;
--> statement-breakpoint
-- How many more jobs the queue's limit lets run. NULL if it has none.
CREATE OR REPLACE FUNCTION "millrace".free_slots(p_gate "millrace".gates)
RETURNS bigint LANGUAGE plpgsql STABLE AS $$
BEGIN
  IF p_gate.job_limit IS NULL THEN RETURN NULL; END IF;
  RETURN p_gate.job_limit - (SELECT coalesce(sum(held), 0) FROM "millrace".leases WHERE queue = p_gate.queue);
END $$;
--> statement-breakpoint
-- Keys fell asleep under the old limits.
CREATE OR REPLACE FUNCTION "millrace".wake_keys_if_changed(p_old "millrace".gates, p_new "millrace".gates)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF (p_old.per_key, p_old.key_rate_limit, p_old.key_rate_per)
    IS DISTINCT FROM (p_new.per_key, p_new.key_rate_limit, p_new.key_rate_per)
  THEN
    PERFORM "millrace".wake_keys(p_new.queue, "millrace".never(), NULL);
  END IF;
END $$;
