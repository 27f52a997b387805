-- Applies each change whose schedule still has the revision it was made from. Returns the names of those
-- that this call applied, and of those that are now as asked.
CREATE OR REPLACE FUNCTION "millrace".change_schedules(
  p_now bigint, p_queue text, p_channel text, p_changes json, OUT applied text[], OUT as_asked text[])
LANGUAGE plpgsql AS $$
DECLARE
  change record;
BEGIN
  applied := '{}';
  as_asked := '{}';
  IF NOT EXISTS (SELECT FROM "millrace".gates WHERE queue = p_queue) THEN
    INSERT INTO "millrace".gates (queue) VALUES (p_queue) ON CONFLICT DO NOTHING;
  END IF;
  FOR change IN
    SELECT * FROM json_to_recordset(p_changes)
      AS each (name text, "from" text, revision text, "dueAt" bigint, "isDeclared" boolean, state text)
    ORDER BY name COLLATE "C"
  LOOP
    IF change.revision IS NULL THEN
      DELETE FROM "millrace".schedules
      WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue AND revision = change."from";
    ELSIF change."from" IS NULL THEN
      INSERT INTO "millrace".schedules (name, queue, revision, due_at, is_declared, state)
      VALUES (change.name, p_queue, change.revision, change."dueAt", change."isDeclared", change.state)
      ON CONFLICT DO NOTHING;
    ELSE
      UPDATE "millrace".schedules SET revision = change.revision, due_at = change."dueAt",
        is_declared = change."isDeclared", state = change.state
      WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue AND revision = change."from";
    END IF;
    IF FOUND THEN applied := applied || change.name; END IF;
    IF change.revision IS NOT DISTINCT FROM (
      SELECT revision FROM "millrace".schedules WHERE name = change.name AND queue IS NOT DISTINCT FROM p_queue)
    THEN
      as_asked := as_asked || change.name;
    END IF;
  END LOOP;
  IF applied <> '{}' THEN PERFORM "millrace".announce(p_channel, p_queue); END IF;
END $$;
