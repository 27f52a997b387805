// Trims stack traces to the user's own frames.
import { pathToFileURL } from "node:url";
import { packageFolder } from "../own-package.ts";

const NOT_THE_USERS = [
  `${pathToFileURL(packageFolder).href}/dist/`,
  "/node_modules/millrace/",
  "node:internal/",
  "(index ",
  "/commander/",
];

export const isFrame = (line: string): boolean => /^\s+at /.test(line);

/** The lines of a job's stack, less the engine's frames, which say nothing of why it failed. */
export function usersStack(stack: string): string[] {
  return stack
    .split("\n")
    .filter((line) => !isFrame(line) || !NOT_THE_USERS.some((part) => line.includes(part)));
}
