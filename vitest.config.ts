import { readFileSync } from "node:fs";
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

/** `store` is the module that the tests in test/behaviour get their database from. */
function project(name: string, include: string[], store: string): TestProjectInlineConfiguration {
  const alias = Object.entries({ ...entryPoints, "#store": [store] }).map(([id, [path]]) => ({
    find: new RegExp(`^${id}$`),
    replacement: here(path as string),
  }));
  // The limit only catches a hang. No test asserts on how long anything takes.
  return { resolve: { alias }, test: { name, include, testTimeout: 60_000, hookTimeout: 60_000 } };
}

export default defineConfig({
  test: {
    projects: [
      project("node", ["test/{behaviour,unit,node}/*.test.ts"], "test/support/libsql-store.ts"),
      project("package", ["test/package/*.test.ts"], "test/support/libsql-store.ts"),
      {
        ...project(
          "workerd",
          ["test/{behaviour,workerd}/*.test.ts"],
          "test/support/durable-store.ts",
        ),
        plugins: [cloudflareTest({ wrangler: { configPath: here("test/workerd/wrangler.toml") } })],
      },
    ],
  },
});
