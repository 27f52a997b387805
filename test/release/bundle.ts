import { readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build } from "esbuild";

/** The folders of two built packages: one gives the stores, and the other everything else. */
export interface Packages {
  core: string;
  stores: string;
}

export const only = (folder: string): Packages => ({ core: folder, stores: folder });

const STORES = ["millrace/sqlite", "millrace/postgres", "millrace/durable-object"];

/** The program in `app/` as one module, whose imports of Millrace follow the packages' `exports`. */
export async function bundle(host: "node" | "worker", { core, stores }: Packages) {
  const resolve = ({ path: id }) => {
    const folder = STORES.includes(id) ? stores : core;
    const { exports } = JSON.parse(readFileSync(join(folder, "package.json"), "utf8"));
    const entry = exports[id.replace("millrace", ".")];
    const path = join(folder, entry[host] ?? entry.default);
    // Node loads a package from where it is, along with its own native libraries.
    return host === "node" ? { path: pathToFileURL(path).href, external: true } : { path };
  };
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL(`app/${host}.ts`, import.meta.url))],
    bundle: true,
    write: false,
    format: "esm",
    conditions: ["workerd"],
    external: ["cloudflare:*", "node:*"],
    plugins: [
      {
        name: "packages",
        setup: (hooks) => hooks.onResolve({ filter: /^millrace($|\/)/ }, resolve),
      },
    ],
  });
  return outputFiles[0].text;
}
