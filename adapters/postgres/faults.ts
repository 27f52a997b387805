import { type MillraceError, messageOf } from "../../src/core/errors.ts";
import { storeUnavailable } from "../../src/store/unavailable.ts";
import { codeOf, storeFailed } from "../shared/faults.ts";
import { hideSecrets } from "../shared/secrets.ts";

// Lost connections, conflicts, too many clients, lock and statement timeouts, restarts, a
// primary that has become a replica, and the internal error that Neon gives for its own troubles.
const TRANSIENT = /^(08|40|53[^1]|55P03|57|58|25006|XX000)/;

const CURES: Readonly<Record<string, string>> = {
  "28000": "Check the user, the password and sslmode.",
  "42501": "Grant the right, or migrate as a user who has it.",
  "42P07": "Give Millrace a schema of its own.",
};

// These can come from the driver or from Neon's proxy, and then have no SQLSTATE.
const CURES_BY_MESSAGE: readonly [RegExp, string][] = [
  [/password authentication failed|password must be/, "Check the user and the password."],
  [/^database ".*" does not exist/, "Check the name of the database."],
  [/does not support SSL|certificate/, "Check sslmode, and the server's certificate."],
];

/** Any other error with no SQLSTATE never reached Postgres, or its answer never came back. */
export function translate(error: unknown, secrets: readonly string[]): MillraceError {
  const code = codeOf(error);
  // Read before anything is hidden: the password may well be "password".
  const known = CURES_BY_MESSAGE.find(([pattern]) => pattern.test(messageOf(error)));
  hideSecrets(error, secrets);
  if (known) return storeFailed(error, known[1]);
  const isRefusal = /^[\dA-Z]{3}\d[\dA-Z]$/.test(code) && !TRANSIENT.test(code);
  return isRefusal ? storeFailed(error, CURES[code]) : storeUnavailable(error);
}
