// Terminals obey control characters, and the others reorder or break the text around them.
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_FORMS: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

const escaped = (char: string): string =>
  SHORT_FORMS[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** One line that a terminal will only display. */
export function safeText(text: string): string {
  return text.replace(UNSAFE, escaped);
}

/** JSON that is as safe, and parses to the same value. */
export function safeJson(value: unknown, indent?: number): string {
  // Any line break that is left is the layout's own.
  return JSON.stringify(value ?? null, null, indent)
    .split("\n")
    .map(safeText)
    .join("\n");
}
