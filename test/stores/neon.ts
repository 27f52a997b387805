import { drizzle } from "drizzle-orm/neon-http";
import { migrationSql, neon } from "millrace/neon";
import { onTestFinished } from "vitest";
import { startNeon } from "../servers/neon.ts";
import { pointNeonAtLoopback } from "../servers/neon-endpoint.ts";
import { postgresApp, postgresVersion } from "../support/apps.ts";
import { emptySchema, newSchema, postgresUrl } from "../support/postgres.ts";

pointNeonAtLoopback();

export const server = await startNeon(postgresUrl);

export const forms = ["batch"];

export const mostBytesOfOneJob = 4500;

export function newDatabase(schema = newSchema()) {
  return Object.assign((clock, options) => neon(server.url, { schema, clock, ...options }), {
    app: () => postgresApp(drizzle(server.url), newSchema()),
    schema,
    sqlToSetVersion: (version) => postgresVersion(schema, version),
    migrationSql: (options) => migrationSql({ schema, ...options }),
  });
}

export const emptyDatabase = () => newDatabase(emptySchema());

export const emptyWiredDatabase = () => ({ open: emptyDatabase(), wire: server.wire });

export async function newWiredDatabase() {
  onTestFinished(() => server.wire.reset());
  const withSecret = (password) => neon(Object.assign(new URL(server.url), { password }).href);
  return { open: newDatabase(), wire: server.wire, withSecret };
}
