import { drizzle } from "drizzle-orm/node-postgres";
import { migrationSql, postgres } from "millrace/postgres";
import pg from "pg";
import { onTestFinished } from "vitest";
import { startPostgresProxy } from "../servers/postgres-proxy.ts";
import { postgresApp, postgresVersion } from "../support/apps.ts";
import { emptySchema, newPool, newSchema, postgresUrl } from "../support/postgres.ts";

export const forms = ["transaction"];

function databaseOf(open, schema, url) {
  return Object.assign(open, {
    app: () => postgresApp(drizzle(newPool({ connectionString: url })), newSchema()),
    schema,
    sqlToSetVersion: (version) => postgresVersion(schema, version),
    migrationSql: (options) => migrationSql({ schema, ...options }),
  });
}

export function newDatabase(url = postgresUrl) {
  const schema = newSchema();
  return databaseOf((clock, options) => postgres(url, { schema, clock, ...options }), schema, url);
}

// Connections outlive a test, since each new one must compile the store's functions again.
const lastingPool = (connectionString) =>
  new pg.Pool({ connectionString, max: 40 }).on("error", () => {});

/** Its clients stop when they are closed or the test ends, as if each had a pool of its own. */
function emptyDatabaseOn(pool) {
  const schema = emptySchema();
  const closers = [];
  onTestFinished(() => Promise.all(closers.map((close) => close())));
  const open = (clock, options) => {
    const view = {
      query: (query) => pool.query(query),
      connect: () => pool.connect(),
      options: pool.options,
      Client: pool.Client,
      totalCount: 0,
      ending: false,
    };
    const close = async () => {
      view.ending = true;
    };
    closers.push(close);
    return { ...postgres(view, { schema, clock, ...options }), close };
  };
  return databaseOf(open, schema, postgresUrl);
}

const lastingProxy = await startPostgresProxy(postgresUrl);
const [directPool, wiredPool] = [postgresUrl, lastingProxy.url].map(lastingPool);

export const emptyDatabase = () => emptyDatabaseOn(directPool);

export const emptyWiredDatabase = () => ({
  open: emptyDatabaseOn(wiredPool),
  wire: lastingProxy.wire,
});

export async function newWiredDatabase() {
  const proxy = await startPostgresProxy(postgresUrl);
  onTestFinished(proxy.close);
  const withSecret = (password) => postgres(Object.assign(new URL(proxy.url), { password }).href);
  return { open: newDatabase(proxy.url), wire: proxy.wire, withSecret, proxy };
}
