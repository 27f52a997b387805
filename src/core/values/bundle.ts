// The text format of journal entries and outbox messages.

/** Joins a JSON head and stored values, a line each. Nesting the values in the JSON could double their size. */
export function bundle(head: object, values: readonly (string | null)[] = []): string {
  // JSON.stringify never writes a line break.
  return [JSON.stringify(head), ...values].join("\n");
}

export function unbundle<Head>(text: string): { head: Head; values: (string | null)[] } {
  const [head, ...values] = text.split("\n");
  return { head: JSON.parse(head as string), values: values.map((value) => value || null) };
}
