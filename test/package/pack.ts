import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { root } from "../support/child.ts";
import { run } from "./support.ts";

/** Vitest's global set-up. Packing rebuilds dist/, so it is done once, before any test file starts. */
export default async function setUp({ provide }) {
  const folder = mkdtempSync(join(tmpdir(), "millrace-pack-"));
  await run(root, "npm", "pack", "--silent", "--pack-destination", folder);
  provide("tarball", join(folder, readdirSync(folder)[0]));
  return () => rmSync(folder, { recursive: true, force: true });
}
