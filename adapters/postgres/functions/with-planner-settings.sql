-- A queue's statistics are always stale, and a function keeps its plans. These settings leave each
-- statement one way to run, by its index. A wait for a lock ends before the client gives up, or the
-- call would commit long after. All last only for the call. The file's name sorts it last.
DO $$
DECLARE
  entry text;
BEGIN
  FOREACH entry IN ARRAY ARRAY['enqueue', 'enqueue_alike', 'locked_among',
    'settle', 'claim', 'sweep', 'outlook', 'read_outbox',
    'cancel', 'revive', 'amend', 'purge', 'configure', 'change_schedules',
    'save', 'fence', 'read_journal', 'deliver', 'read_metrics',
    'cancel_or_undo', 'reopen', 'deliver_within', 'continue_as', 'prune', 'discard', 'ids_in_states',
    'deliver_to_each', 'bookmark', 'set_lease_ends', 'regain', 'use_queue_values',
    'fill_with_same_keys', 'holds_jobs',
    'count_leases', 'forgive', 'lock_unstarted', 'refund_starts',
    'keep_receipts_of', 'is_first_try', 'keep_call', 'untried', 'keep_change',
    'append', 'publish', 'read_stream', 'restore_pieces',
    'sweep_idle', 'queues_due_by', 'next_due_of_any_kind']
  LOOP
    EXECUTE format('ALTER FUNCTION "millrace".%I SET enable_seqscan = off SET enable_bitmapscan = off
      SET jit = off SET plan_cache_mode = force_generic_plan SET lock_timeout = 8000', entry);
  END LOOP;
  ALTER FUNCTION "millrace".take_turn SET lock_timeout = 8000;
  -- It reads all its jobs in one pass over the index, and matches them to its arguments by hashing.
  ALTER FUNCTION "millrace".settle SET enable_nestloop = off SET enable_mergejoin = off;
  -- It stops at the last key that it needs, so it must not sort them all first.
  ALTER FUNCTION "millrace".in_rounds SET enable_sort = off;
END $$;
