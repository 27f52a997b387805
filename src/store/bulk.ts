// The store calls that only bulk actions need.
import { DAY } from "../core/support/duration.ts";
import type { JobsRequest } from "./admin.ts";
import type { Letter } from "./journal.ts";

export interface DeliverToEachRequest extends JobsRequest {
  letter: Omit<Letter, "job">;
  /** The letter is left out for a job whose mail it would bring above this. */
  maxMail: number;
}

export interface DeliverToEachReply {
  /** How many of the jobs have a letter with this name and this very body, from this try or an earlier one. */
  added: number;
  /** The jobs that `maxMail` kept it from, lowest first. */
  full: string[];
  /** Whether any of the jobs is now ready. */
  hasReady: boolean;
}

/** How long a bookmark lasts after it was last written. */
export const BOOKMARK_LIFE = DAY;

export interface BookmarkRequest {
  name: string;
  /** Short text to keep, or `null` to delete it. Without this, the call only reads. */
  value?: string | null;
}

export interface StoreBulk {
  /** As `deliver`, with one letter for each of the jobs that has not finished. */
  deliverToEach?(request: DeliverToEachRequest): Promise<DeliverToEachReply>;
  /** Reads or writes how far a bulk action has come, and gives the value as it then is. It belongs to no queue. */
  bookmark?(request: BookmarkRequest): Promise<string | null>;
}
