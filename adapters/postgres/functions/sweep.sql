CREATE OR REPLACE FUNCTION "millrace".sweep(p_now bigint, p_queue text, p_limit int, p_finished_states text[])
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  recovered int := "millrace".ready_what_is_due(p_now, p_queue, p_limit);
  deleted int := 0;
  finished text;
  due text[];
  has_counts_left boolean;
BEGIN
  FOREACH finished IN ARRAY p_finished_states LOOP
    due := "millrace".lock_due(p_now, p_queue, finished, p_limit);
    DELETE FROM "millrace".jobs WHERE id = ANY (due);
    PERFORM "millrace".recount(p_queue, finished, -cardinality(due));
    deleted := deleted + cardinality(due);
  END LOOP;
  has_counts_left := "millrace".fold_counts(p_queue);
  PERFORM FROM "millrace".jobs
  WHERE queue = p_queue AND state = ANY (p_finished_states || '{scheduled,running}') AND due_at <= p_now
  LIMIT 1;
  RETURN json_build_object('recovered', recovered, 'deleted', deleted, 'more', FOUND OR has_counts_left,
    'nextDueAt', "millrace".next_due_at(p_now, p_queue), 'now', p_now);
END $$;
