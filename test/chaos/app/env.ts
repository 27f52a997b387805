import type { Logger, StepContext } from "../../../src/index.ts";
import type { Note } from "./events.ts";

/** A row in the app's own table. */
export interface Write {
  label: string;
  /** Made anew by each run, so that it shows which run's write was kept. */
  receipt: string;
}

export interface Books {
  /** Returns the receipt that stands if the job or step succeeds. */
  write(write: Write, within: Omit<StepContext, "attempt" | "signal">): Promise<string>;
  read(): Promise<Write[]>;
  /** Behind the queue's back, to show that the verdict can fail. */
  sabotage(deleteJob: string, repeatWrite: Write): Promise<void>;
}

/** What handlers get as `ctx.env`. */
export interface Env {
  note: Note;
  books: Books;
  hasFallback?: boolean;
}

export function logTo(note: Note): Logger {
  const ignore = (): void => {};
  return {
    debug: ignore,
    info: ignore,
    warn: ignore,
    error(message, fields) {
      if (fields?.code) note({ type: "logged", code: String(fields.code), message });
    },
  };
}
