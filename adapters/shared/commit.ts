// Helpers for `commit`, which runs the app's statements in one transaction with a save or an ack.

import { isMillraceError } from "../../src/core/errors.ts";

/**
 * A batch cannot branch, so a commit that is refused or repeated aborts with this in its error
 * message.
 */
export const FENCED = "Millrace commit is fenced";

/** Resolves to `false` if the commit was fenced, and to `true` if it was applied. */
export function wasCommitted(committing: Promise<unknown>): Promise<boolean> {
  return committing.then(
    () => true,
    (error: unknown) => {
      if (isMillraceError(error, "store_failed") && error.message.includes(FENCED)) return false;
      throw error;
    },
  );
}
