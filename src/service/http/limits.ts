export const MOST_IN_BULK = 1000;
/** For a key that stands for many jobs, with room left for what tells them apart. */
export const LONGEST_SHARED_KEY = 380;
