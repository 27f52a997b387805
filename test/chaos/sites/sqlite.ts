import { join } from "node:path";
import { dropRepliesInProcess } from "../faults.ts";
import type { OpenSite } from "../scene.ts";
import { startOnNode } from "./node.ts";

export const sqlite: OpenSite = async (ground) => {
  const site = await startOnNode(ground, `file:${join(ground.folder, "jobs.db")}`);
  return { ...site, faults: { ...site.faults, "Dropped replies": dropRepliesInProcess } };
};
