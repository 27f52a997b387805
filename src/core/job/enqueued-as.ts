// A job that replaces another leaves no trace of when it did. So a client with a fallback labels it with
// its own id, by which one that is forwarded late can tell that it is the older.

/** The label in a job's `meta`. */
export const ENQUEUED_AS = "millrace.enqueuedAs";
