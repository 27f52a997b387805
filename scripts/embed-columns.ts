// The stores do not load Drizzle, so what they need of its schemas is copied into modules.
import { writeFileSync } from "node:fs";
import { getTableColumns, type Table } from "drizzle-orm";
import * as postgres from "../adapters/postgres/schema.ts";
import * as sqlite from "../adapters/sqlite/schema.ts";

function embed(dialect: string, jobs: Table): void {
  const columns = Object.entries(getTableColumns(jobs));
  const names = Object.fromEntries(columns.map(([field, { name }]) => [field, name]));
  const numeric = columns.filter(([, { dataType }]) => dataType === "number");
  const lines = [
    "// Written by scripts/embed-columns.ts. Do not edit.",
    `export const JOB_COLUMNS = ${JSON.stringify(names, null, 2)} as const;`,
  ];
  if (dialect === "sqlite") {
    const fields = JSON.stringify(numeric.map(([field]) => field));
    lines.push(`export const NUMERIC_FIELDS: readonly string[] = ${fields};`);
  }
  const file = new URL(`../adapters/${dialect}/columns.generated.ts`, import.meta.url);
  writeFileSync(file, `${lines.join("\n")}\n`);
}

embed("sqlite", sqlite.jobs);
embed("postgres", postgres.jobs);
