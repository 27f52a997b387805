-- The ids of the queues' jobs in these states, in no order. Those of running and succeeded jobs come
-- from lists that may also name jobs which have moved on.
CREATE OR REPLACE FUNCTION "millrace".ids_in_states(p_now bigint, p_queues text[], p_states text[])
RETURNS SETOF text LANGUAGE plpgsql STABLE AS $$
BEGIN
  RETURN QUERY
    SELECT id::text COLLATE "C" FROM "millrace".jobs
    WHERE 'ready' = ANY (p_states) AND queue = ANY (p_queues) AND indexed_state = 'ready'
    UNION ALL SELECT id FROM "millrace".jobs
    WHERE queue = ANY (p_queues) AND indexed_state = ANY (array_remove(p_states, 'ready')) AND indexed_due_at IS NOT NULL
    UNION ALL SELECT unnest(ids) FROM "millrace".leases WHERE 'running' = ANY (p_states) AND queue = ANY (p_queues)
    UNION ALL SELECT unnest(ids) FROM "millrace".successes WHERE 'succeeded' = ANY (p_states) AND queue = ANY (p_queues);
END $$;
