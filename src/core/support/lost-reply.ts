// Wording that the fetch client and the CLI share.

/** Ends the error message of a request that got no answer. The CLI removes it if the request was a read. */
export const MAY_HAVE_WRITTEN = " A write may or may not have been stored.";
