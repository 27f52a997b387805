// Loads the native `libsql` package, also from inside an app's bundle.

import type Database from "libsql";
import { MillraceError } from "../../../../src/core/errors.ts";
import { builtinModule } from "../../../../src/core/support/platform.ts";

interface NodeModule {
  createRequire(from: string): {
    (id: string): unknown;
    resolve(id: string, options: { paths: string[] }): string;
  };
}

export async function loadLibsql(): Promise<typeof Database> {
  try {
    // On edge runtimes, package.json points this at a module that lets a bundle build.
    return (await import("#libsql")).default;
  } catch (cause) {
    try {
      return fromOutsideBundle();
    } catch {
      const message =
        'Could not load "libsql". If the app is bundled, install "@libsql/client" beside it.';
      throw new MillraceError("store_failed", message, { cause });
    }
  }
}

/**
 * A bundler takes in `#libsql` even if told to leave libsql out, and in an ES module that copy cannot run.
 * This avoids `import.meta` and a computed `import()`, which other tools refuse.
 */
function fromOutsideBundle(): typeof Database {
  const { createRequire } = builtinModule("node:module") as NodeModule;
  const { argv, cwd, execPath } = builtinModule("node:process") as {
    argv: string[];
    execPath: string;
    cwd(): string;
  };
  const paths = [...argv.slice(1, 2), cwd()];
  const client = createRequire(execPath).resolve("@libsql/client", { paths });
  return createRequire(client)("libsql") as typeof Database;
}
