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
  PERFORM "millrace".delete_old_losses(), "millrace".delete_expired_pieces(p_now, p_limit),
    "millrace".delete_expired_values(p_now, p_limit);
  RETURN "millrace".outlook(p_now, p_queue, NULL)
    || jsonb_build_object('recovered', recovered, 'deleted', deleted, 'more', has_more);
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".sweep_idle(p_now bigint, p_declared_within bigint, p_history_kept bigint)
RETURNS json LANGUAGE plpgsql AS $$
DECLARE
  listed text;
  gate "millrace".gates;
  due bigint;
  idle json[] := '{}';
BEGIN
  PERFORM "millrace".repair_counts();
  FOR listed IN SELECT queue FROM "millrace".counts UNION SELECT queue FROM "millrace".gates LOOP
    PERFORM "millrace".delete_old_receipts(p_now, listed, 100);
    SELECT * INTO gate FROM "millrace".gates WHERE queue = listed;
    due := "millrace".next_due_of_any_kind(p_now, listed);
    CONTINUE WHEN due <= p_now
      OR EXISTS (SELECT FROM "millrace".successes WHERE queue = listed AND due_at <= p_now)
      OR EXISTS (SELECT FROM "millrace".jobs WHERE queue = listed
        AND indexed_state = ANY ('{scheduled,waiting,dead,cancelled}') AND indexed_due_at <= p_now)
      OR EXISTS (SELECT FROM "millrace".starts WHERE queue = listed AND limit_key = '')
      OR EXISTS (SELECT FROM "millrace".starts WHERE queue = listed AND limit_key <> '')
      OR EXISTS (SELECT FROM "millrace".receipts WHERE queue = listed AND expires_at <= p_now)
      OR EXISTS (SELECT FROM jsonb_object_keys(gate.declared) AS key
        WHERE coalesce((gate.declared_at ->> key)::bigint, 0) < p_now - p_declared_within);
    CONTINUE WHEN "millrace".fold_counts(listed) OR "millrace".note_sweep(p_now, listed, 1000, p_history_kept);
    idle := idle || json_build_object('queue', listed, 'dueIn', due - p_now, 'declared', coalesce(gate.declared, '{}'));
  END LOOP;
  PERFORM "millrace".delete_old_losses(), "millrace".delete_expired_pieces(p_now, 5000),
    "millrace".delete_expired_values(p_now, 5000);
  RETURN to_json(idle);
END $$;
