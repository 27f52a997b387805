import { execSync } from "node:child_process";
import { chmodSync, rmSync } from "node:fs";
import "./embed-columns.ts";
import "./embed-dashboard.ts";
import "./embed-migrations.ts";

// tsc leaves behind the output of sources that are gone.
rmSync(new URL("../dist", import.meta.url), { recursive: true, force: true });
execSync("tsc -p tsconfig.build.json --declaration", { stdio: "inherit" });
chmodSync(new URL("../dist/src/cli/main.js", import.meta.url), 0o755);
