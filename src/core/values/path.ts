// Names a position inside a value, for error messages.

const IDENTIFIER = /^[A-Za-z_$][\w$]*$/;

/** Renders a position inside a value as code would: `input.items[2]["unit price"]`. */
export function formatPath(root: string, path: readonly PropertyKey[]): string {
  const steps = path.slice(0, 12).map((key) => {
    if (typeof key === "number") return `[${key}]`;
    const name = String(key).slice(0, 80);
    return IDENTIFIER.test(name) ? `.${name}` : `[${JSON.stringify(name)}]`;
  });
  return root + steps.join("") + (path.length > steps.length ? "…" : "");
}
