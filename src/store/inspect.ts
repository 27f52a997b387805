// The store call that reports its schema's version and its size.

export interface InspectRequest {
  /** Given only to a store that `usesShards`, which answers for that shard. */
  queue?: string;
}

export interface StoredSize {
  name: string;
  kind: "table" | "index" | "database";
  /** `null` if the database cannot tell cheaply. */
  bytes: number | null;
  /** Old versions of rows that wait for a vacuum. */
  deadRows?: number;
}

export interface Inspection {
  /** `version` is 0 for a database that Millrace has not touched, and `expected` is this release's. */
  schema: { version: number; expected: number };
  sizes: StoredSize[];
}

export interface StoreInspection {
  /** Works on a schema of any version, and changes nothing. It may take several round trips. */
  inspect(request: InspectRequest): Promise<Inspection>;
}
