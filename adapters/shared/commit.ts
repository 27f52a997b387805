// Helpers for `commit`, which runs the app's statements in one transaction with a save or an ack.

import type { SQL } from "drizzle-orm";
import { isMillraceError, MillraceError } from "../../src/core/errors.ts";
import { hasMethods } from "../../src/core/support/check.ts";
import type { CommitRequest } from "../../src/store/journal.ts";
import type { Statement } from "./statement.ts";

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

/** The app's Drizzle queries as statements. `render` handles a bare sql`…`, which has no dialect. */
export function appStatements(
  { statements }: CommitRequest,
  render: (query: SQL) => Statement,
): Statement[] {
  return statements.map((query, index) => {
    if (hasMethods<{ toSQL(): Statement }>(query, "toSQL")) return query.toSQL();
    if (hasMethods<{ getQuery(): Statement }>(query, "getQuery")) return query.getQuery();
    if (hasMethods<SQL>(query, "getSQL", "toQuery")) return render(query);
    throw new MillraceError(
      "invalid_option",
      `statements[${index}] of writeOnSuccess() is not a Drizzle query. Build it, and do not await it: ` +
        "writeOnSuccess([db.insert(table).values(row)]).",
    );
  });
}
