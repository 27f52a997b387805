// The store calls that report its schema's version, its size, and how its database behaves.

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

/** Something that a store needs of its database, and whether a trial bore it out. */
export interface Probe {
  assumption: "tables" | "changes" | "atomic" | "uncached";
  holds: boolean;
}

export const NEW_ENGINE_CURE =
  "Turso's new engine treats WITHOUT ROWID tables and generated columns as experimental, and " +
  "Millrace needs both. Use a libSQL database: create it without --tursodb.";

export interface StoreInspection {
  /** Works on a schema of any version, and changes nothing. It may take several round trips. */
  inspect(request: InspectRequest): Promise<Inspection>;
  /** For `millrace doctor`. Works on a schema of any version, and leaves nothing changed. */
  probe?(): Promise<Probe[]>;
}
