// Wraps a call's expression in the functions of `functions/receipts.sql`.

import type { JobsRequest } from "../../src/store/admin.ts";
import { type SQL, sql } from "../shared/sql.ts";
import { arrayOf, invoke } from "./call.ts";
import type { PostgresDialectOptions } from "./options.ts";

/** First keeps receipts of jobs that `expression` may delete, or leave to be deleted soon. */
export function afterReceiptsOf(
  options: PostgresDialectOptions,
  { queue, ids }: JobsRequest,
  expression: SQL,
): SQL {
  if (ids.length === 0) return expression;
  const keeping = invoke(options, "keep_receipts_of", { queue, ids: arrayOf(ids) });
  return sql`CASE WHEN ${keeping} THEN ${expression} END`;
}

/** `applying` says whether it applied the call. The result says whether it or an earlier try did. */
export function unlessApplied(
  options: PostgresDialectOptions,
  { queue, token }: { queue: string; token?: string },
  applying: SQL,
): SQL {
  if (token === undefined) return applying;
  return sql`CASE WHEN ${invoke(options, "is_first_try", { queue, token })}
    THEN ${invoke(options, "keep_call", { queue, token, is_applied: applying })} ELSE true END`;
}
