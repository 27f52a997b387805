import { MillraceError } from "../errors.ts";
import type { Store } from "../store/store.ts";
import { invalidOption } from "../support/check.ts";
import type { Stored } from "../values/types.ts";

/** What `atomically` returns. */
export interface Atomic<Result = unknown> {
  readonly "~statements": readonly unknown[];
  readonly result: Result;
}

/** What is stored when a handler or a step returns a `T`. */
export type Returned<T, Given = Awaited<T>> = Stored<
  Given extends Atomic<infer Result> ? Result : Given
>;

// Registered, and not a class, so that two copies of the package agree. No JSON can pass for one.
const BRAND = Symbol.for("millrace.atomic");

/**
 * Return this from a step or a handler. The Drizzle queries, built but not awaited, then commit in one
 * transaction with the record that it has finished, and so exactly once.
 */
export function atomically<Result = undefined>(
  statements: readonly { getSQL(): unknown }[],
  result?: Result,
): Atomic<Result> {
  if (!Array.isArray(statements)) {
    throw invalidOption(
      "The statements of atomically()",
      "an array of Drizzle queries",
      statements,
    );
  }
  const atomic = {
    [BRAND]: true,
    "~statements": [...statements],
    result: result as Result,
    toJSON,
  };
  return atomic;
}

// Inside another value, its statements would never run.
function toJSON(): never {
  const message =
    "Return atomically(…) itself from a step or a handler, not a value that holds it.";
  throw new MillraceError("invalid_value", message);
}

export function isAtomic(value: unknown): value is Atomic {
  return typeof value === "object" && value !== null && BRAND in value;
}

export function committerOf(store: Store): NonNullable<Store["commit"]> {
  if (store.commit) return store.commit.bind(store);
  throw new MillraceError(
    "invalid_option",
    "This store cannot take atomically(): it does not share a database with your tables, so no " +
      "transaction can hold both. Use a SQL store, or write in a step, with its idempotencyKey.",
  );
}
