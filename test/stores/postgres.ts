import { drizzle } from "drizzle-orm/node-postgres";
import { migrationSql, postgres } from "millrace/postgres";
import { onTestFinished } from "vitest";
import { startPostgresProxy } from "../servers/postgres-proxy.ts";
import { postgresApp, postgresVersion } from "../support/apps.ts";
import { newPool, newSchema, postgresUrl } from "../support/postgres.ts";

export const forms = ["transaction"];

export function newDatabase(url = postgresUrl) {
  const schema = newSchema();
  return Object.assign((clock, options) => postgres(url, { schema, clock, ...options }), {
    app: () => postgresApp(drizzle(newPool({ connectionString: url })), newSchema()),
    schema,
    sqlToSetVersion: (version) => postgresVersion(schema, version),
    migrationSql: (options) => migrationSql({ schema, ...options }),
  });
}

export async function newWiredDatabase() {
  const proxy = await startPostgresProxy(postgresUrl);
  onTestFinished(proxy.close);
  const withSecret = (password) => postgres(Object.assign(new URL(proxy.url), { password }).href);
  return { open: newDatabase(proxy.url), wire: proxy.wire, withSecret, proxy };
}
