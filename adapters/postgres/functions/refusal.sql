-- Why a write under p_lease was refused, given the job's state and the lease that it has now.
CREATE OR REPLACE FUNCTION "millrace".refusal(
  p_id text, p_lease text, p_state text, p_holder text, p_is_replaced boolean)
RETURNS json LANGUAGE sql STABLE AS $$
  SELECT CASE WHEN p_state = 'running' AND p_holder = p_lease || '-undo'
    THEN json_build_object('id', p_id, 'lease', p_lease, 'reason', 'cancelled', 'isUndoing', true)
    ELSE json_build_object('id', p_id, 'lease', p_lease, 'reason',
      CASE WHEN p_state = 'cancelled' THEN 'cancelled' WHEN p_is_replaced THEN 'replaced' ELSE 'lost' END) END
$$;
