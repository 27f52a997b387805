// Loads the native `libsql` package, also from inside an app's bundle.

import type Database from "libsql";
import { MillraceError } from "../../../../src/core/errors.ts";
import { builtinModule } from "../../../../src/core/support/platform.ts";

interface NodeModule {
  createRequire(from: string): { (id: string): unknown; resolve(id: string): string };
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
        'Could not load the package "libsql". A bundled app needs "@libsql/client" installed beside it.';
      throw new MillraceError("store_failed", message, { cause });
    }
  }
}

/** A bundler takes in `#libsql` even if told to leave libsql out, and in an ES module that copy cannot run. */
function fromOutsideBundle(): typeof Database {
  const { createRequire } = builtinModule("node:module") as NodeModule;
  const client = createRequire(import.meta.url).resolve("@libsql/client");
  return createRequire(client)("libsql") as typeof Database;
}
