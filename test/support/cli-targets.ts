import { readFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { root } from "./child.ts";
import { userFolder } from "./cli.ts";
import { newSchema, postgresUrl } from "./postgres.ts";
import { startWorkerd } from "./workerd.ts";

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
    const TOKEN = "the-owners-token";
    const { origin, close } = await startWorkerd("cli-worker", { bindings: { TOKEN } });
    onTestFinished(close);
    return userFolder(files, { MILLRACE_URL: origin, MILLRACE_TOKEN: TOKEN });
  },
};
