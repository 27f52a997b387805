// Loads the native `libsql` package, also from inside an app's bundle.

import type Database from "libsql";
import { MillraceError } from "../../../../src/core/errors.ts";

export async function loadLibsql(): Promise<typeof Database> {
  try {
    // On edge runtimes, package.json points this at a module that lets a bundle build.
    return (await import("#libsql")).default;
  } catch (cause) {
    // A bundler takes that in even if told to leave libsql out, and in an ES module its copy cannot run.
    const installed = await importUnbundled("libsql").catch(() => undefined);
    if (installed) return installed.default;
    const message =
      'Could not load "libsql". If the app is bundled, install that package beside it.';
    throw new MillraceError("store_failed", message, { cause });
  }
}

function importUnbundled(name: string): Promise<{ default: typeof Database }> {
  return import(/* webpackIgnore: true */ /* @vite-ignore */ name);
}
