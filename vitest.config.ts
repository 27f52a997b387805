import { readFileSync } from "node:fs";
import { availableParallelism } from "node:os";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { cloudflareTest } from "@cloudflare/vitest-plugin";
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";

process.env.WRANGLER_SEND_METRICS = "false";
process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";

const here = (path: string): string => fileURLToPath(new URL(path, import.meta.url).href);
const entryPoints: Record<string, [string]> = JSON.parse(
  readFileSync(here("tsconfig.json"), "utf8"),
).compilerOptions.paths;

// Tests in workerd see no other variables.
const modelFlags = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => name.startsWith("MILLRACE_MODEL_")),
);

/** One project for each store. Its tests get their databases from `#store`. */
function project(
  store: string,
  include: string[],
  wrangler?: string,
): TestProjectInlineConfiguration {
  const storeModule = `test/stores/${["package", "browser", "monitoring"].includes(store) ? "sqlite" : store}.ts`;
  const alias = Object.entries({ ...entryPoints, "#store": [storeModule] }).map(([id, [path]]) => ({
    find: new RegExp(`^${id}$`),
    replacement: here(path as string),
  }));
  return {
    resolve: { alias },
    plugins: wrangler ? [cloudflareTest({ wrangler: { configPath: here(wrangler) } })] : [],
    test: {
      name: store,
      env: modelFlags,
      include: include.map((files) => `test/${files}.test.ts`),
      // The limit only catches a hang. No test asserts on how long anything takes.
      testTimeout: 60_000,
      hookTimeout: 60_000,
    },
  };
}

const EVERY_SQL_STORE = ["behaviour/*", "sql/*"];

export default defineConfig({
  test: {
    // Most tests wait on a database in another process. More than four would only crowd it.
    maxWorkers: Math.min(availableParallelism(), 4),
    globalSetup: "test/servers/postgres.ts",
    projects: [
      project("sqlite", [...EVERY_SQL_STORE, "unit/*", "node/*", "http/*", "cli/*", "model/*"]),
      project("postgres", [...EVERY_SQL_STORE, "remote/*", "postgres/*", "model/*"]),
      project("neon", [...EVERY_SQL_STORE, "remote/*", "neon/*"]),
      project("turso", [...EVERY_SQL_STORE, "remote/*", "turso/*"]),
      project("d1", [...EVERY_SQL_STORE, "remote/requests", "d1/*"], "test/stores/d1.toml"),
      project(
        "durable-object",
        ["behaviour/*", "workerd/*", "model/*"],
        "test/workerd/wrangler.toml",
      ),
      project("browser", ["browser/*"]),
      project("monitoring", ["monitoring/*"]),
      project("package", ["package/*"]),
    ],
  },
});
