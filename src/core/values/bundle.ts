/** A head and some stored values as one text. The values are not escaped, which could double them. */
export function bundle(head: object, values: readonly (string | null)[] = []): string {
  // JSON.stringify never writes a line break.
  return [JSON.stringify(head), ...values].join("\n");
}

export function unbundle<Head>(text: string): { head: Head; values: (string | null)[] } {
  const [head, ...values] = text.split("\n");
  return { head: JSON.parse(head as string), values: values.map((value) => value || null) };
}
