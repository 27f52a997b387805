/** The most due jobs, and the most expired leases, that one claim readies. */
export const READIED_PER_CLAIM = 1000;
