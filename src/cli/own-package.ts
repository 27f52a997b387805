// Locates the installed Millrace package and reads its package.json.
import { createRequire } from "node:module";
import { dirname, join } from "node:path";

interface Manifest {
  version: string;
  exports: Record<string, string | { node: string }>;
  dependencies: Record<string, string>;
  devDependencies: Record<string, string>;
}

const require = createRequire(import.meta.url);

export const manifest: Manifest = require("millrace/package.json");
export const packageFolder: string = dirname(require.resolve("millrace/package.json"));

/** Maps each import specifier, such as "millrace/http", to its file. */
export function entryPoints(): Record<string, string> {
  const entries = Object.entries(manifest.exports).flatMap(([path, target]) =>
    typeof target === "string"
      ? []
      : [[`millrace${path.slice(1)}`, join(packageFolder, target.node)]],
  );
  return Object.fromEntries(entries);
}
