-- The ids of each open key's first job, then of each one's second, and so on. NULL if no key is open.
CREATE OR REPLACE FUNCTION "millrace".in_rounds(p_now bigint, p_gate "millrace".gates, p_limit int)
RETURNS text[] LANGUAGE plpgsql AS $$
DECLARE
  lane record;
  review record;
  keys text[];
  priorities int[];
  turns bigint[];
  rooms bigint[];
  holders text[];
  open int := 0;
  demoted int := 0;
BEGIN
  FOR lane IN
    SELECT * FROM "millrace".keys_with_slots(p_gate.queue, p_gate.per_key) ORDER BY priority, turn, limit_key
  LOOP
    review := "millrace".review_key(p_now, p_gate, lane.limit_key, lane.place);
    CONTINUE WHEN review.room <= 0;
    -- An app's transaction may have replaced it.
    PERFORM FROM "millrace".jobs WHERE id = coalesce(review.holder, review.first_id) FOR UPDATE SKIP LOCKED;
    CONTINUE WHEN NOT FOUND;
    IF review.first_priority > lane.priority THEN
      -- Its urgent job has gone, so there may be better keys further on.
      UPDATE "millrace".keys SET priority = review.first_priority WHERE ctid = lane.place;
      demoted := demoted + 1;
    END IF;
    open := open + 1;
    keys[open] := lane.limit_key;
    priorities[open] := review.first_priority;
    turns[open] := lane.turn;
    rooms[open] := least(lane.slots, review.room);
    holders[open] := review.holder;
    EXIT WHEN open - demoted >= greatest(p_limit, 1);
  END LOOP;
  IF open = 0 THEN RETURN NULL; END IF;

  -- Reading p_limit jobs of every key would cost its square, so each gives a share of what its own
  -- priority could take. If some keys have fewer, the claim comes out short.
  RETURN ARRAY(
    SELECT job.id FROM (
      SELECT *, ceil(p_limit::float8 / count(*) OVER (ORDER BY priority))::int AS share FROM (
        SELECT * FROM unnest(keys, priorities, turns, rooms, holders)
        UNION ALL (
          SELECT '', priority, p_gate.keyless_turn, NULL, NULL FROM "millrace".ready_jobs(p_gate.queue, '')
          ORDER BY priority, run_at, id LIMIT 1)
      ) AS lanes (key, priority, turn, room, holder)
    ) AS shared, LATERAL (
      SELECT id, priority, row_number() OVER (ORDER BY priority, run_at, id) AS round FROM (
        SELECT id, priority, run_at FROM "millrace".jobs
        WHERE queue = p_gate.queue AND limit_key = shared.key AND indexed_state = 'ready' AND shared.holder IS NULL
        ORDER BY priority, run_at, id LIMIT least(shared.room, shared.share) FOR UPDATE SKIP LOCKED) AS first
      -- A job that holds up an urgent one is as urgent.
      UNION ALL SELECT shared.holder, shared.priority, 1 WHERE shared.holder IS NOT NULL
    ) AS job
    ORDER BY job.priority, job.round, shared.turn, shared.key COLLATE "C" LIMIT p_limit);
END $$;
--> statement-breakpoint
-- Counts the jobs that keys have just taken in turn, and sends those keys to the back of the line.
CREATE OR REPLACE FUNCTION "millrace".end_turns(p_now bigint, p_gate "millrace".gates, p_taken text[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  served record;
  review record;
  place tid;
BEGIN
  FOR served IN
    SELECT limit_key, count(*)::int AS jobs FROM "millrace".jobs WHERE id = ANY (p_taken) GROUP BY limit_key
  LOOP
    IF served.limit_key = '' THEN
      UPDATE "millrace".gates SET keyless_turn = p_gate.turn + 1 WHERE queue = p_gate.queue;
      CONTINUE;
    END IF;
    IF p_gate.key_rate_limit IS NOT NULL THEN
      PERFORM "millrace".record_starts(p_now, p_gate.queue, served.limit_key, served.jobs);
    END IF;
    -- As with leases, "=" on the queue could lead a plan through all of its keys.
    SELECT ctid INTO place FROM "millrace".keys
    WHERE limit_key = served.limit_key AND queue IS NOT DISTINCT FROM p_gate.queue;
    review := "millrace".review_key(p_now, p_gate, served.limit_key, place);
    CONTINUE WHEN review.first_priority IS NULL;
    UPDATE "millrace".keys SET priority = review.first_priority, turn = p_gate.turn + 1
    WHERE limit_key = served.limit_key AND queue IS NOT DISTINCT FROM p_gate.queue;
  END LOOP;
END $$;
