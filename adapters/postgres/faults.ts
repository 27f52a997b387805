import { type MillraceError, messageOf } from "../../src/errors.ts";
import { storeUnavailable } from "../../src/store/calls.ts";
import { codeOf, storeFailed } from "../sql/faults.ts";

// Lost connections, conflicts, too many clients, lock and statement timeouts, restarts, and a
// primary that has become a replica.
const TRANSIENT = /^(08|40|53[^1]|55P03|57|58|25006)/;

const CURES: Readonly<Record<string, string>> = {
  "28000": "Check the user, the password and sslmode.",
  "28P01": "Check the user and the password.",
  "3D000": "Check the name of the database.",
  "42501": "Grant the right, or migrate as a user who has it.",
  "42P07": "Give Millrace a schema of its own.",
};

/** An error with no SQLSTATE never reached Postgres, or its answer never came back. */
export function translate(error: unknown): MillraceError {
  const code = codeOf(error);
  const isFromServer = /^[\dA-Z]{2}[\dA-Z]\d[\dA-Z]$/.test(code);
  // Neon's proxy and compute report a wrong password and their own troubles as internal errors.
  if (!isFromServer || code === "XX000") {
    const isPassword = /password authentication failed|password must be/.test(messageOf(error));
    return isPassword ? storeFailed(error, CURES["28P01"]) : storeUnavailable(error);
  }
  return TRANSIENT.test(code) ? storeUnavailable(error) : storeFailed(error, CURES[code]);
}
