// Workers cannot read files, so the SQL in migrations/ is copied into a module.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const source = new URL("../migrations/sqlite/", import.meta.url);
const target = new URL("../adapters/sqlite/migrations.generated.ts", import.meta.url);

function statementsOf(file: string, index: number): string[] {
  const statements = readFileSync(new URL(file, source), "utf8")
    .replaceAll("\r\n", "\n")
    .split("--> statement-breakpoint")
    .map((statement) => statement.trim());
  const stamp = `INSERT INTO \`millrace_migrations\` (\`version\`) VALUES (${index + 1});`;
  if (statements.at(-1) !== stamp) throw new Error(`${file} must end with: ${stamp}`);
  return statements;
}

const files = readdirSync(source).filter((file) => file.endsWith(".sql"));
const text = `// Written by scripts/embed-migrations.ts from migrations/sqlite. Do not edit.
export const MIGRATIONS: readonly (readonly string[])[] = ${JSON.stringify(files.sort().map(statementsOf), null, 2)};
`;

writeFileSync(target, text);
