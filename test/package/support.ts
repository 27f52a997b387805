import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { root } from "../support/child.ts";

// The Node that runs npm is the machine's own, where scripts get the newer one from node_modules.
export const usersNode = process.env.npm_node_execpath ?? process.execPath;
export const manifest = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));

export async function run(cwd, command, ...args) {
  try {
    return (await promisify(execFile)(command, args, { cwd })).stdout;
  } catch (error) {
    throw new Error(`${error.message}\n${error.stdout}`);
  }
}
