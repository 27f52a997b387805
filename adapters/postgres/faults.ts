// Translates Postgres errors into Millrace errors, and decides which are worth retrying.

import { isMillraceError, type MillraceError, messageOf } from "../../src/core/errors.ts";
import { storeUnavailable } from "../../src/store/unavailable.ts";
import { codeOf, storeFailed } from "../shared/faults.ts";
import { hideSecrets } from "../shared/secrets.ts";

// SQLSTATEs worth retrying: lost connections, conflicts, too many clients, lock and statement
// timeouts, restarts, a primary that has become a replica, and Neon's internal errors.
const TRANSIENT = /^(08|40|53[^1]|55P03|57|58|25006|XX000)/;

const CURES: Readonly<Record<string, string>> = {
  "28000": "Check the user, the password and sslmode.",
  "42501": "Grant the right, or migrate as a user who has it.",
  "42P07": "Give Millrace a schema of its own.",
};

// Matched by message, because these have no SQLSTATE when the driver or Neon's proxy raises them.
const CURES_BY_MESSAGE: readonly [RegExp, string][] = [
  [/password authentication failed|password must be/, "Check the user and the password."],
  [/^database ".*" does not exist/, "Check the name of the database."],
  [
    /self.signed certificate|unable to (verify the first|get local issuer) certificate/,
    "Check sslmode, and the server's certificate. If its issuer is private, as Supabase's is, " +
      "download the root certificate and add sslrootcert=<its path> to the URL.",
  ],
  [/does not support SSL|certificate/, "Check sslmode, and the server's certificate."],
];

/** Prisma has a code of its own for any failed raw query, and puts the database's in its message. */
export function sqlStateOf(error: unknown): string {
  const code = codeOf(error);
  return (code === "P2010" && /Code: `(\w+)`/.exec(messageOf(error))?.[1]) || code;
}

/**
 * The Millrace error for what a Postgres client threw, with any of `secrets` blanked out of it. An
 * unrecognised error with no SQLSTATE is retryable: the request or its reply was lost in transit.
 */
export function postgresError(error: unknown, secrets: readonly string[] = []): MillraceError {
  if (isMillraceError(error)) return error;
  const code = sqlStateOf(error);
  // Match before redacting: if the password is "password", redaction would break the patterns.
  const known = CURES_BY_MESSAGE.find(([pattern]) => pattern.test(messageOf(error)));
  hideSecrets(error, secrets);
  if (known) return storeFailed(error, known[1]);
  const isRefusal = /^[\dA-Z]{3}\d[\dA-Z]$/.test(code) && !TRANSIENT.test(code);
  return isRefusal ? storeFailed(error, CURES[code]) : storeUnavailable(error);
}
