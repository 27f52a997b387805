// Escapes characters that a terminal would interpret instead of displaying.
// Terminals execute control characters. Bidi controls, lone surrogates and line separators reorder
// or break the text around them.
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029]/gu;
const SHORT_FORMS: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

const escaped = (char: string): string =>
  SHORT_FORMS[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`;

/** Escapes text into a single line that is safe to print. */
export function safeText(text: string): string {
  return text.replace(UNSAFE, escaped);
}

/** Like `safeText`, but keeps line breaks and tabs. */
export function safeLines(text: string): string {
  return text.replace(/[^\n\t]+/g, safeText);
}

/** JSON that is safe to print, and still parses to the same value. */
export function safeJson(value: unknown, indent?: number): string {
  // JSON.stringify escapes line breaks in strings, so those that remain are from indenting.
  return JSON.stringify(value ?? null, null, indent)
    .split("\n")
    .map(safeText)
    .join("\n");
}
