// A batch cannot branch, and SQLite takes longer to prepare the statements for flow control than to run
// them. So a claim has only those for the features that its queue was last seen to use. If that is not
// enough it fails as a whole, and is sent again with all of them.

export const FEATURE = {
  /** These three stay on once the queue has held such a job. */
  keys: 1,
  expiry: 2,
  replacing: 4,
  rate: 8,
  keyRate: 16,
  /** A pause, or limits of any kind. */
  settings: 32,
  /** Stays on once a job has had a parent or a journal, or has waited. */
  workflows: 64,
} as const;

export type Feature = keyof typeof FEATURE;

export const ALL_FEATURES = 127;
