CREATE OR REPLACE FUNCTION "millrace".announce(p_channel text, p_news text)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  IF p_channel IS NOT NULL THEN PERFORM pg_notify(p_channel, p_news); END IF;
END $$;
