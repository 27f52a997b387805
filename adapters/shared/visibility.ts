/** Added to a visibility lease that has run out. `regain` knows the job by it, and no other write does. */
export const LAPSED_SUFFIX = "-lapsed";
