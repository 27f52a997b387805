import type { RestoreRequest, WholeJob } from "../../src/store/transfer.ts";
import { NEVER } from "./claiming.ts";

// What a restore has been offered is noted as empty journal entries, under a name that no job can have.

export function receiptJobId(queue: string): string {
  return `~restored ${queue}`;
}

export const RECEIPT = {
  settings: "settings",
  message: ({ id }: RestoreRequest["messages"][number]): string => `message ${id}`,
  schedule: ({ revision, name }: RestoreRequest["schedules"][number]): string =>
    `schedule ${revision} ${name}`,
} as const;

/** A job that waits for ever has a time all the same, which keeps it in the index of its state. */
export function dueColumn({ state, dueAt }: Pick<WholeJob, "state" | "dueAt">): number | null {
  return state === "waiting" ? (dueAt ?? NEVER) : dueAt;
}
