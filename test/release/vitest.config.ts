// Apart from the root config, whose aliases lead to the sources and not to a built package.
import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/release/**/*.test.ts"],
    globalSetup: "test/servers/postgres.ts",
    // Each file mostly waits on other processes.
    maxWorkers: 3,
    // Some of the jobs fail on purpose, and log it.
    silent: "passed-only",
    // The limit only catches a hang.
    testTimeout: 60_000,
    hookTimeout: 60_000,
  },
});
