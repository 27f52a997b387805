// Tells the code in a statement from its strings, quoted names and comments.

const NOT_CODE =
  /\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|`[^`]*`|--[^\n]*|\/\*.*?\*\/|(\$(?:[a-zA-Z_]\w*)?\$).*?\1/gs;

/** The text at the same length, with blanks in place of all that is not code. */
export function codeIn(sql: string): string {
  return sql.replace(NOT_CODE, (found) => " ".repeat(found.length));
}
