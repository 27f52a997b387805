import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { createTestHarness } from "wrangler";
import { root } from "./child.ts";
import { userFolder } from "./cli.ts";
import { newSchema, postgresUrl } from "./postgres.ts";

const files = { "jobs.ts": readFileSync(join(root, "test/fixtures/cli-jobs.ts"), "utf8") };

function onDatabase(env) {
  const cli = userFolder(files, env);
  return { ...cli, drain: () => cli.json("drain", "jobs.ts") };
}

/** The command, pointed at an empty store. A Worker runs its own jobs, so it has no `drain`. */
export const TARGETS = {
  SQLite: () => onDatabase({}),
  Postgres: () => onDatabase({ MILLRACE_STORE: postgresUrl, MILLRACE_SCHEMA: newSchema() }),
  async "a Worker"() {
    const classes = { MILLRACE_STORE: "MillraceStore", MILLRACE_CONSUMER: "MillraceConsumer" };
    const config = {
      name: "cli",
      main: "test/fixtures/cli-worker.ts",
      compatibility_date: "2026-12-01",
      vars: { TOKEN: "the-owners-token" },
      durable_objects: {
        bindings: Object.entries(classes).map(([name, class_name]) => ({ name, class_name })),
      },
      exports: Object.fromEntries(
        Object.values(classes).map((name) => [name, { type: "durable-object", storage: "sqlite" }]),
      ),
    };
    const server = createTestHarness({ root, workers: [{ config }] });
    onTestFinished(() => server.close());
    const { url } = await server.listen();
    return userFolder(files, { MILLRACE_URL: url.origin, MILLRACE_TOKEN: config.vars.TOKEN });
  },
};
