-- Deletes succeeded jobs whose time is up, and counts them.
CREATE OR REPLACE FUNCTION "millrace".delete_succeeded(p_now bigint, p_queue text, p_limit int)
RETURNS int LANGUAGE plpgsql AS $$
DECLARE
  kept record;
  due text[] := '{}';
  room int;
  deleted int;
BEGIN
  FOR kept IN
    SELECT ctid AS place, ids FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now
    ORDER BY due_at LIMIT p_limit FOR UPDATE SKIP LOCKED
  LOOP
    room := p_limit - cardinality(due);
    EXIT WHEN room = 0;
    due := due || kept.ids[:room];
    IF cardinality(kept.ids) > room THEN
      UPDATE "millrace".successes SET ids = kept.ids[room + 1:] WHERE ctid = kept.place;
    ELSE
      DELETE FROM "millrace".successes WHERE ctid = kept.place;
    END IF;
  END LOOP;
  DELETE FROM "millrace".jobs WHERE id = ANY (due) AND state = 'succeeded' AND due_at <= p_now;
  GET DIAGNOSTICS deleted = ROW_COUNT;
  PERFORM "millrace".recount(p_queue, 'succeeded', -deleted);
  RETURN deleted;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sweep(p_now bigint, p_queue text, p_limit int)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  recovered int := "millrace".ready_what_is_due(p_now, p_queue, p_limit);
  deleted int := "millrace".delete_succeeded(p_now, p_queue, p_limit);
  finished text;
  due tid[];
  has_more boolean;
BEGIN
  FOREACH finished IN ARRAY '{dead,cancelled}'::text[] LOOP
    due := "millrace".lock_due(p_now, p_queue, finished, p_limit);
    DELETE FROM "millrace".jobs WHERE ctid = ANY (due);
    PERFORM "millrace".recount(p_queue, finished, -cardinality(due));
    deleted := deleted + cardinality(due);
  END LOOP;
  has_more := "millrace".fold_counts(p_queue);
  has_more := has_more
    OR EXISTS (SELECT FROM "millrace".leases WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".successes WHERE queue = p_queue AND due_at <= p_now)
    OR EXISTS (SELECT FROM "millrace".jobs WHERE queue = p_queue
      AND indexed_state = ANY ('{scheduled,dead,cancelled}') AND indexed_due_at <= p_now);
  RETURN json_build_object('recovered', recovered, 'deleted', deleted, 'more', has_more,
    'nextDueAt', "millrace".next_due_at(p_now, p_queue), 'now', p_now);
END $$;
