CREATE OR REPLACE FUNCTION "millrace".sweep(
  p_now bigint, p_queue text, p_limit int, p_only text[], p_limits jsonb, p_history_kept bigint)
RETURNS jsonb LANGUAGE plpgsql AS $$
DECLARE
  recovered int;
  deleted int := "millrace".prune(p_now, p_queue, p_limit, p_only);
  has_more boolean;
BEGIN
  PERFORM "millrace".repair_counts(), "millrace".delete_old_receipts(p_now, p_queue, p_limit);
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
