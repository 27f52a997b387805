/**
 * The most characters that one call of each kind carries. All fit every store's request limit, and
 * they also bound what a consumer holds in memory.
 */
export const MAX_REQUEST_SIZE = {
  enqueue: 2_000_000,
  settle: 4_000_000,
  save: 2_000_000,
  append: 2_000_000,
  changeSchedules: 1_000_000,
  restore: 1_000_000,
} as const;
