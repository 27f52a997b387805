// Import helpers for both dialects. A receipt records that a message, a schedule or the settings
// were imported, so that a repeated import skips them.

import type { RestoreRequest, WholeJob } from "../../src/store/transfer.ts";
import { NEVER } from "./claiming.ts";

// Receipts are stored as empty journal entries under this id, which no real job can have.

export function receiptJobId(queue: string): string {
  return `~restored ${queue}`;
}

export const RECEIPT = {
  settings: "settings",
  message: ({ id }: RestoreRequest["messages"][number]): string => `message ${id}`,
  schedule: ({ revision, name }: RestoreRequest["schedules"][number]): string =>
    `schedule ${revision} ${name}`,
} as const;

/** A job that waits for ever gets `NEVER` and not NULL, which keeps it in the index on due times. */
export function dueColumn({ state, dueAt }: Pick<WholeJob, "state" | "dueAt">): number | null {
  return state === "waiting" ? (dueAt ?? NEVER) : dueAt;
}
