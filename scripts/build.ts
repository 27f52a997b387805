import { execSync } from "node:child_process";
import { rmSync } from "node:fs";
import "./embed-migrations.ts";

// tsc leaves behind the output of sources that are gone.
rmSync(new URL("../dist", import.meta.url), { recursive: true, force: true });
execSync("tsc -p tsconfig.build.json", { stdio: "inherit" });
