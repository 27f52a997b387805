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
  schema: {
    /** 0 for a database that Millrace has not touched. */
    version: number;
    /** This release's version. */
    expected: number;
    /** The version is right, but a migration that only adds to it has yet to run. */
    lacksRevision?: boolean;
  };
  sizes: StoredSize[];
}

export interface StoreInspection {
  /** Works on a schema of any version, and changes nothing. It may take several round trips. */
  inspect(request: InspectRequest): Promise<Inspection>;
}
