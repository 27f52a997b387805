import { folderOf, RELEASES, reportIn } from "../releases.ts";

export const firstReport = (file: string) => reportIn(folderOf(RELEASES[0]), file);

/** Throws if there is nothing to replace, since the test would then prove nothing. */
export function plant(report: string, from: string | RegExp, to: string): string {
  const changed = report.replace(from, to);
  if (changed === report) throw new Error(`The report has no ${from}`);
  return changed;
}
