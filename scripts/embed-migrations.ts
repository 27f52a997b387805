// Workers cannot read files, so the SQL of each dialect is copied into a module.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { LATEST } from "../adapters/shared/schema-version.ts";

const fromRoot = (path: string): URL => new URL(`../${path}`, import.meta.url);

/** The statements of each SQL file in a folder, in the order of their names. */
function readFolder(folder: string): string[][] {
  const files = readdirSync(fromRoot(folder)).filter((file) => file.endsWith(".sql"));
  return files.sort().map((file) =>
    readFileSync(fromRoot(`${folder}/${file}`), "utf8")
      .replaceAll("\r\n", "\n")
      .split("--> statement-breakpoint")
      .map((statement) => statement.trim()),
  );
}

function embed(dialect: string, constants: Record<string, string[] | string[][]>): void {
  if (constants.MIGRATIONS?.length !== LATEST.version + LATEST.revision) {
    throw new Error(`The number of ${dialect} migrations does not match LATEST.`);
  }
  const lines = Object.entries(constants).map(([name, value]) => {
    const type = Array.isArray(value[0]) ? "string[][]" : "string[]";
    return `export const ${name}: readonly ${type} = ${JSON.stringify(value, null, 2)};\n`;
  });
  const notice = "// Written by scripts/embed-migrations.ts. Do not edit.\n";
  writeFileSync(fromRoot(`adapters/${dialect}/migrations.generated.ts`), notice + lines.join(""));
}

const sqlite = readFolder("migrations/sqlite");
for (const [revision, statements] of sqlite.entries()) {
  const stamp = `INSERT INTO \`millrace_revisions\` (\`revision\`) VALUES (${revision});`;
  if (revision > 0 && statements.at(-1) !== stamp) {
    throw new Error(`SQLite migration ${revision} must end with: ${stamp}`);
  }
}
embed("sqlite", { MIGRATIONS: sqlite });

// A database gets the functions only when it is migrated, so a change to them needs a migration.
const postgres = readFolder("migrations/postgres");
const functions = readFolder("adapters/postgres/functions").flat();
const digest = createHash("sha256").update(functions.join()).digest("hex").slice(0, 12);
const mark = `-- functions: ${digest}`;
if (!postgres.at(-1)?.[0]?.startsWith(mark)) {
  throw new Error(
    "The Postgres functions have changed. Add a migration, unless the latest is unreleased, " +
      `and start it with: ${mark}`,
  );
}
embed("postgres", { MIGRATIONS: postgres, FUNCTIONS: functions });
