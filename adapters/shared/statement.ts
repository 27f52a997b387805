export interface Statement {
  sql: string;
  params: readonly unknown[];
}

/** As a script for any migration tool. Drizzle's splits it at these comments, and others skip them. */
export function toScript(statements: readonly string[]): string {
  return `${statements.join("\n--> statement-breakpoint\n")}\n`;
}
