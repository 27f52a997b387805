// Flags for the optional features that a queue uses, so that a claim can omit the others' SQL.

// A batch cannot branch, and SQLite takes longer to prepare the flow-control statements than to run
// them. So a claim includes only the statements for features that its queue was last seen to use.
// If the queue now uses more, the whole claim fails and is sent again with every feature.

export const FEATURE = {
  /** `keys`, `expiry` and `replacing` stay on once the queue has held a job that uses them. */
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
