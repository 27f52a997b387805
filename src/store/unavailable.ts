// The error for a store that did not answer.
import { MillraceError, messageOf } from "../core/errors.ts";
import { cureIfFull } from "./unwritable.ts";

/** The error for a call that may succeed if it is tried again. `cure` is advice, with no full stop. */
export function storeUnavailable(
  cause: unknown,
  cure = cureIfFull(cause) ?? "Check that it is up and try again",
): MillraceError {
  return new MillraceError(
    "store_unavailable",
    `The store is unavailable: ${describe(cause)}. ${cure}; a write may or may not have been stored.`,
    { cause },
  );
}

// A failed fetch says only "fetch failed", and keeps the reason a level or two down.
function describe(error: unknown): string {
  type Wrapper = { cause?: unknown; sourceError?: Wrapper } | undefined;
  const said = messageOf(error);
  const reason = ((error as Wrapper)?.sourceError ?? (error as Wrapper))?.cause;
  return reason && said.endsWith("fetch failed") ? `${said} (${messageOf(reason)})` : said;
}
