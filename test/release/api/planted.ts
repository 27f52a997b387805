// Changes are planted in the first release's reports, which stay as they are when the API grows.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { folderOf, RELEASES } from "../releases.ts";

export const firstReport = (file: string) =>
  readFileSync(join(folderOf(RELEASES[0]), "api", file), "utf8");

/** Throws if there is nothing to replace, since the test would then prove nothing. */
export function plant(report: string, from: string | RegExp, to: string): string {
  const changed = report.replace(from, to);
  if (changed === report) throw new Error(`The report has no ${from}`);
  return changed;
}
