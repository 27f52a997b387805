import { execFile } from "node:child_process";
import { mkdtempSync, readFileSync, writeFileSync } from "node:fs";
import { join, parse } from "node:path";
import process from "node:process";
import { promisify } from "node:util";
import { root, userProject } from "./user-project.ts";

/** The script that wrangler would upload for a file of the user's project, given these settings. */
export async function wranglerBundle(main: string, settings: object = {}): Promise<Buffer> {
  const project = await userProject();
  const cwd = mkdtempSync(join(project, "wrangler-"));
  const config = { name: "bench", main: join(project, main), compatibility_date: "2026-12-01" };
  writeFileSync(join(cwd, "wrangler.json"), JSON.stringify({ ...config, ...settings }));
  const wrangler = join(root, "node_modules/wrangler/bin/wrangler.js");
  await promisify(execFile)(
    process.execPath,
    [wrangler, "deploy", "--dry-run", "--outdir", "out"],
    {
      cwd,
      env: { ...process.env, WRANGLER_SEND_METRICS: "false" },
    },
  );
  return readFileSync(join(cwd, "out", `${parse(main).name}.js`));
}
