-- A job's tags are its rows in "tags". So that other jobs never look there, a job that has some is marked
-- by woken_at = -1: a new column or trigger would lock a live queue, and that one is unused. Whatever
-- deletes a marked job calls delete_belongings(). Earlier releases delete through these same functions.

-- p_tags has a JSON array, or NULL, for each of p_ids. Only the jobs in p_stored get theirs.
CREATE OR REPLACE FUNCTION "millrace".add_tags(p_stored text[], p_ids text[], p_tags jsonb[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO "millrace".tags (job_id, tag, place)
  SELECT id, tag, place FROM unnest(p_ids, p_tags) AS given (id, list),
    jsonb_array_elements_text(list) WITH ORDINALITY AS each (tag, place)
  WHERE (id IN (SELECT unnest(p_stored))) IS TRUE
  ON CONFLICT DO NOTHING;
END $$;
--> statement-breakpoint
CREATE OR REPLACE FUNCTION "millrace".delete_tags(p_ids text[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  DELETE FROM "millrace".tags WHERE job_id = ANY (p_ids);
END $$;
