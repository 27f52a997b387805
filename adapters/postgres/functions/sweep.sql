-- Deletes succeeded jobs whose time is up, and counts them. With p_only, it deletes no others.
CREATE OR REPLACE FUNCTION "millrace".delete_succeeded(p_now bigint, p_queue text, p_limit int, p_only text[])
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  kept record;
  due text[] := '{}';
  going text[];
  deleted int;
BEGIN
  FOR kept IN
    SELECT ctid AS place, ids FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at, slot LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    EXIT WHEN cardinality(due) >= least(p_limit, cardinality(p_only));
    going := CASE WHEN p_only IS NULL THEN kept.ids[:p_limit - cardinality(due)]
      ELSE ARRAY(SELECT unnest(kept.ids) INTERSECT SELECT unnest(p_only)) END;
    due := due || going;
    IF cardinality(going) = cardinality(kept.ids) THEN
      DELETE FROM "millrace".successes WHERE ctid = kept.place;
    ELSIF going <> '{}' THEN
      UPDATE "millrace".successes SET ids = ARRAY(SELECT unnest(kept.ids) EXCEPT SELECT unnest(going))
      WHERE ctid = kept.place;
    END IF;
  END LOOP;
  DELETE FROM "millrace".jobs WHERE id = ANY (due) AND state = 'succeeded' AND due_at <= p_now;
  GET DIAGNOSTICS deleted = ROW_COUNT;
  PERFORM "millrace".recount(p_queue, 'succeeded', -deleted);
  RETURN deleted;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sweep(
  p_now bigint, p_queue text, p_limit int, p_only text[], p_limits jsonb, p_history_kept bigint)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  recovered int;
  deleted int := "millrace".delete_succeeded(p_now, p_queue, p_limit, p_only);
  finished text;
  due tid[];
  gone int;
  has_more boolean;
BEGIN
  FOREACH finished IN ARRAY '{dead,cancelled}'::text[] LOOP
    due := "millrace".lock_due(p_now, p_queue, finished, p_limit);
    DELETE FROM "millrace".jobs WHERE ctid = ANY (due) AND (p_only IS NULL OR id IN (SELECT unnest(p_only)));
    GET DIAGNOSTICS gone = ROW_COUNT;
    PERFORM "millrace".recount(p_queue, finished, -gone);
    deleted := deleted + gone;
  END LOOP;
  PERFORM "millrace".enter_gate(p_queue, p_limits);
  recovered := "millrace".ready_what_is_due(p_now, p_queue, p_limit, p_limit);
  has_more := "millrace".fold_counts(p_queue);
  has_more := "millrace".forget_starts(p_now, p_queue, p_limit) OR has_more;
  has_more := "millrace".note_sweep(p_now, p_queue, p_limit, p_history_kept) OR has_more;
  has_more := has_more
    OR EXISTS (SELECT FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".jobs WHERE queue = p_queue
      AND indexed_state = ANY ('{scheduled,waiting,dead,cancelled}') AND indexed_due_at <= p_now);
  RETURN "millrace".outlook(p_now, p_queue, NULL)
    || jsonb_build_object('recovered', recovered, 'deleted', deleted, 'more', has_more);
END $$;
