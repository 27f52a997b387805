-- Bulk data comes as one array for each column, cut off where its last value starts to repeat.
CREATE OR REPLACE FUNCTION "millrace".cell(p_column anyarray, p_place int)
RETURNS anyelement LANGUAGE sql IMMUTABLE AS $$
  SELECT p_column[least(p_place, cardinality(p_column))]
$$;
