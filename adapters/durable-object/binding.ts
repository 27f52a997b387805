import { MillraceError } from "../../src/errors.ts";

/** A Durable Object binding, such as `env.MILLRACE_STORE`. */
export interface ObjectNamespace {
  idFromName(name: string): unknown;
  get(id: never): unknown;
}

export interface BindingSetup {
  binding: string;
  className: string;
  /** The line of code that exports the class. */
  exportLine: string;
}

export function isNamespace(value: unknown): value is ObjectNamespace {
  // A service binding answers to any method name, so the binding's own kind is checked too.
  const candidate = value as Partial<ObjectNamespace> | undefined;
  return typeof candidate?.idFromName === "function" && !("connect" in candidate);
}

/** Make a new stub for each call: one that has thrown may stay broken. */
export function stubOf<Stub>(namespace: ObjectNamespace, name: string): Stub {
  return namespace.get(namespace.idFromName(name) as never) as Stub;
}

/** Whether a call failed because the binding leads to some other class, or to none. */
export function isWrongClass(error: unknown): boolean {
  // workerd gives these faults no code.
  const pattern =
    /does not implement|does not support RPC|no such (actor|durable object) class|does not export/i;
  return error instanceof Error && pattern.test(error.message);
}

export function missingBinding(
  problem: string,
  setup: BindingSetup,
  cause?: unknown,
): MillraceError {
  const { binding, className, exportLine } = setup;
  return new MillraceError(
    "missing_binding",
    `${problem} Add to wrangler.toml:

[[durable_objects.bindings]]
name = "${binding}"
class_name = "${className}"

[exports.${className}]
type = "durable-object"
storage = "sqlite"

and export the class from the Worker's main module:

${exportLine}

If another Worker exports it, add only the binding, with script_name = "<that Worker's name>".`,
    { cause },
  );
}
