// `npm run test:release`: builds each release, then runs this folder's tests. Arguments go to vitest.
import { spawnSync } from "node:child_process";
import process from "node:process";
import { buildOnce, current, isInHistory, RELEASES } from "./releases.ts";

const absent = RELEASES.filter((commit) => !isInHistory(commit));
if (absent.length > 0) {
  console.error(
    `No release was checked: the git history lacks ${absent.join(", ")}. ` +
      "Use a full clone, or run git fetch --unshallow.",
  );
  process.exit(process.env.CI ? 1 : 0);
}

for (const commit of RELEASES) buildOnce(commit);

const vitest = ["node_modules/vitest/vitest.mjs", "run", "--config=test/release/vitest.config.ts"];
const { status } = spawnSync(process.execPath, [...vitest, ...process.argv.slice(2)], {
  cwd: current,
  stdio: "inherit",
});
process.exit(status ?? 1);
