// Collects the statements given to `writeOnSuccess`.
import { MillraceError } from "../../core/errors.ts";
import { invalidOption } from "../../core/support/check.ts";
import type { Store } from "../../store/store.ts";

/** The app's statements for one attempt of a job or a step. */
export class AppWrites {
  readonly #statements: unknown[] = [];
  #isTaken = false;

  add(store: Store, statements: unknown): void {
    if (!store.commit) throw cannotCommit();
    if (!Array.isArray(statements)) {
      throw invalidOption("The argument of writeOnSuccess()", "an array of queries", statements);
    }
    if (this.#isTaken) {
      const message =
        "writeOnSuccess() was called after its job or step had ended, so nothing was written.";
      throw new MillraceError("invalid_option", message);
    }
    this.#statements.push(...statements);
  }

  /** `undefined` if there are none. */
  take(): unknown[] | undefined {
    this.#isTaken = true;
    return this.#statements.length > 0 ? this.#statements : undefined;
  }
}

function cannotCommit(): MillraceError {
  return new MillraceError(
    "permanent",
    "This store cannot take writeOnSuccess(): it does not share a database with your tables, so no " +
      "transaction can hold both. Use a SQL store, or write in a step, with its idempotencyKey.",
  );
}
