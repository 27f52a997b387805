// Request limits shared by the service and the CLI.
export const DEFAULT_BODY_LIMIT = 4 * 1024 * 1024;
export const MOST_IN_BULK = 1000;
/** The longest idempotency key for many jobs, leaving room for each job's suffix. */
export const LONGEST_SHARED_KEY = 380;
