import "../servers/neon-endpoint.ts";
import { drizzle } from "drizzle-orm/neon-http";
import { migrationSql, neon } from "millrace/neon";
import { afterAll, onTestFinished } from "vitest";
import { startNeon } from "../servers/neon.ts";
import { postgresApp } from "../support/apps.ts";
import { newSchema, postgresUrl } from "../support/postgres.ts";

export const server = await startNeon(postgresUrl);
afterAll(server.close);

export function newDatabase() {
  const schema = newSchema();
  return Object.assign((clock, options) => neon(server.url, { schema, clock, ...options }), {
    app: () => postgresApp(drizzle(server.url), newSchema(), { hasBatches: true }),
    migrationSql: (options) => migrationSql({ schema, ...options }),
  });
}

export async function newWiredDatabase() {
  onTestFinished(() => server.wire.reset());
  const withSecret = (password) => neon(Object.assign(new URL(server.url), { password }).href);
  return { open: newDatabase(), wire: server.wire, withSecret };
}
