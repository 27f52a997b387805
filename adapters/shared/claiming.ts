// Limits on the work of one claim or journal read, and the `NEVER` sentinel, for both dialects.

/** How many due jobs one claim makes ready. The same cap applies to expired leases and to keys. */
export const READIED_PER_CLAIM = 1000;

/**
 * The higher cap on due jobs under `perKey: 1`, where a newer job could overtake one left
 * scheduled.
 */
export const READIED_IN_STRICT_ORDER = 50_000;

/** The most entries in one page of journals. */
export const ENTRIES_PER_PAGE = 50_000;

/** Stands for infinity, as a time or as a limit. */
export const NEVER = 9_000_000_000_000_000;
