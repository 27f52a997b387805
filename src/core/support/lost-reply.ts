/** Ends the message for a request that got no answer. The command drops it from a read's. */
export const MAY_HAVE_WRITTEN = " A write may or may not have been stored.";
