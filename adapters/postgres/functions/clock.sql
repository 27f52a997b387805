-- Every call starts here, so checking the schema's version costs no round trip.
CREATE OR REPLACE FUNCTION "millrace".checked_now(p_version int, p_replacement bigint, p_clock timestamptz)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF p_version <> "millrace".millrace_version() THEN
    RAISE EXCEPTION 'Millrace needs schema version %', p_version;
  END IF;
  RETURN coalesce(p_replacement, floor(date_part('epoch', p_clock) * 1000)::bigint);
END $$;
