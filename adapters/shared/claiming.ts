/** The most due jobs, the most expired leases, and the most keys that one claim readies. */
export const READIED_PER_CLAIM = 1000;

/** The most due jobs under `perKey: 1`, where one that is left behind could be overtaken. */
export const READIED_IN_STRICT_ORDER = 50_000;

/** The most entries in one page of journals. */
export const ENTRIES_PER_PAGE = 50_000;

/** Later than any time, and more than any limit. */
export const NEVER = 9_000_000_000_000_000;
