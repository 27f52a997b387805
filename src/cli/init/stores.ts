// The store-specific parts of the project that `millrace init` writes.
import { usageError } from "../failure.ts";

/** What a Worker needs for one store. */
export interface StoreTemplate {
  /** The entry point, and the function that it exports. */
  entry: string;
  factory: string;
  /** The source text of the factory's argument. */
  argument: string;
  bindings: Record<string, string>;
  toml?(name: string): string;
  /** Secrets, with an example of each. */
  secrets?: Record<string, string>;
  /** What the user has to do before the first run, and before deploying. */
  beforeRunning?: string;
  beforeDeploying?(name: string): string;
}

export const durableClass = (binding: string, name: string): string => `[[durable_objects.bindings]]
name = "${binding}"
class_name = "${name}"

[exports.${name}]
type = "durable-object"
storage = "sqlite"
`;

const STORE_TEMPLATES: Record<string, StoreTemplate> = {
  "durable-object": {
    entry: "durable-object",
    factory: "durableStore",
    argument: "env.MILLRACE_STORE",
    bindings: { MILLRACE_STORE: "DurableObjectNamespace" },
    toml: () => durableClass("MILLRACE_STORE", "MillraceStore"),
  },
  d1: {
    entry: "d1",
    factory: "d1",
    argument: "env.DB",
    bindings: { DB: "D1Database" },
    toml: (name) =>
      `[[d1_databases]]\nbinding = "DB"\ndatabase_name = "${name}"\ndatabase_id = "replace-before-deploying"\n`,
    beforeDeploying: (name) =>
      `npx wrangler d1 create ${name}    # and put its id in wrangler.toml`,
  },
  neon: {
    entry: "neon",
    factory: "neon",
    argument: "env.DATABASE_URL",
    bindings: {},
    secrets: { DATABASE_URL: "postgres://user:password@host.neon.tech/database" },
    beforeRunning: "Put your Neon database's URL in .dev.vars.",
  },
  postgres: {
    entry: "postgres",
    factory: "postgres",
    argument: "env.HYPERDRIVE.connectionString",
    bindings: { HYPERDRIVE: "Hyperdrive" },
    toml: () => `# Its caching must be off, since a cached answer would be a write that never happened.
[[hyperdrive]]
binding = "HYPERDRIVE"
id = "replace-before-deploying"
localConnectionString = "postgres://postgres:postgres@localhost:5432/postgres"
`,
    beforeRunning: "Point localConnectionString in wrangler.toml at a local Postgres.",
    beforeDeploying: (name) =>
      `npx wrangler hyperdrive create ${name} --caching-disabled --connection-string URL    # and put its id in wrangler.toml`,
  },
  turso: {
    entry: "turso",
    factory: "turso",
    argument: "{ url: env.TURSO_URL, authToken: env.TURSO_TOKEN }",
    bindings: {},
    secrets: { TURSO_URL: "libsql://database-organization.turso.io", TURSO_TOKEN: "token" },
    beforeRunning: "Put your Turso database's URL and token in .dev.vars.",
  },
};

export function storeTemplateFor(store = "durable-object"): StoreTemplate {
  const kind = store.toLowerCase().replace(/^(do|durable([-_ ]?objects?)?)$/, "durable-object");
  if (Object.hasOwn(STORE_TEMPLATES, kind)) return STORE_TEMPLATES[kind] as StoreTemplate;
  const aside = /sqlite|\.db$|^file:/.test(kind)
    ? ' A Worker cannot open a SQLite file: for one, use "millrace serve".'
    : "";
  throw usageError(
    `For init, --store is one of ${Object.keys(STORE_TEMPLATES).join(", ")}.${aside}`,
  );
}
