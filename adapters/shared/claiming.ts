// Limits on the work of one claim or journal read, and the `NEVER` sentinel, for both dialects.

/** How many expired leases one claim recovers, and how many keys it wakes or takes out of line. */
export const READIED_PER_CLAIM = 1000;

/**
 * The most scheduled jobs that one claim makes ready, and the most waiting ones. They are indexed by time
 * alone, so a claim that leaves some takes no job: any of those could come first. See `isBehind`.
 */
export const DUE_PER_CLAIM = 10_000;

/** The most entries in one page of journals. */
export const ENTRIES_PER_PAGE = 50_000;

/** Stands for infinity, as a time or as a limit. */
export const NEVER = 9_000_000_000_000_000;
