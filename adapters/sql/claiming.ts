/** The most due jobs, the most expired leases, and the most keys that one claim readies. */
export const READIED_PER_CLAIM = 1000;
