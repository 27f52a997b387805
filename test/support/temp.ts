import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { inject, onTestFinished } from "vitest";

export function tempFolder() {
  const folder = mkdtempSync(join(tmpdir(), "millrace-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A folder that is removed when the whole run ends. */
export const lastingFolder = () => mkdtempSync(join(inject("runFolder"), "shared-"));

export function tempDatabase() {
  return `file:${join(tempFolder(), "jobs.db")}`;
}
