-- Every call starts here, so checking the schema's version costs no round trip.
CREATE OR REPLACE FUNCTION "millrace".checked_now(
  p_version int, p_revision int, p_replacement bigint, p_clock timestamptz)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF p_version <> "millrace".millrace_version() OR p_revision > "millrace".millrace_revision() THEN
    RAISE EXCEPTION 'Millrace needs schema version %, revision %', p_version, p_revision;
  END IF;
  RETURN coalesce(p_replacement, floor(date_part('epoch', p_clock) * 1000)::bigint);
END $$;
--> statement-breakpoint
-- For releases that name no revision.
CREATE OR REPLACE FUNCTION "millrace".checked_now(p_version int, p_replacement bigint, p_clock timestamptz)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  RETURN "millrace".checked_now(p_version, 0, p_replacement, p_clock);
END $$;
