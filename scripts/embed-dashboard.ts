// Workers cannot read files, so the dashboard's stylesheets, scripts and icon are copied into a module.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";

const folder = new URL("../src/service/dashboard/assets/", import.meta.url);

/** The files with this ending, joined in the order of their names. */
function joined(ending: string): string {
  const files = readdirSync(folder).filter((file) => file.endsWith(ending));
  const texts = files.sort().map((file) => readFileSync(new URL(file, folder), "utf8"));
  return texts.join("\n").replaceAll("\r\n", "\n");
}

const assets = JSON.stringify(
  { "dashboard.css": joined(".css"), "dashboard.js": joined(".js"), "icon.svg": joined(".svg") },
  null,
  2,
);
const version = createHash("sha256").update(assets).digest("hex").slice(0, 12);
writeFileSync(
  new URL("../assets.generated.ts", folder),
  "// Written by scripts/embed-dashboard.ts. Do not edit.\n" +
    `export const ASSETS: Record<string, string> = ${assets};\n` +
    `export const VERSION: string = "${version}";\n`,
);
