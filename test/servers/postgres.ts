import { startPostgres } from "../../scripts/postgres-server.ts";

/** Vitest's global set-up. */
export default async function setUp({ provide }) {
  const given = process.env.MILLRACE_TEST_POSTGRES;
  const server = given ? { url: given, stop() {} } : await startPostgres();
  provide("postgresUrl", server.url);
  return () => server.stop();
}
