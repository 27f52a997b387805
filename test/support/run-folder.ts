import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Vitest's global set-up, for files that outlive a test file. */
export default function setUp({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-run-"));
  provide("runFolder", folder);
  return () => rmSync(folder, { recursive: true, force: true });
}
