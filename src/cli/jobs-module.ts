// Loads the user's module of job definitions.
import { Console } from "node:console";
import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import process from "node:process";
import { createJiti } from "jiti";
import { CONFIG_OPTIONS, type MillraceOptions } from "../config.ts";
import { messageOf } from "../core/errors.ts";
import { isJobDefinition, type JobDefinition } from "../core/job/spec.ts";
import { isRecord } from "../core/support/check.ts";
import { CliError, fileError } from "./failure.ts";
import { entryPoints } from "./own-package.ts";
import type { Terminal } from "./terminal/terminal.ts";

type JobsModule = Omit<MillraceOptions, "store">;

/** A mill's options, from a module's named exports or its default one. */
export async function loadJobs(path: string, terminal: Terminal): Promise<JobsModule> {
  // Send handlers' console output to stderr, so that it cannot corrupt the JSON on stdout.
  if (terminal.isJson) globalThis.console = new Console(process.stderr) as typeof console;
  const loaded = await load(path);
  const hasOptions = isRecord(loaded.default) && !isJobDefinition(loaded.default);
  const exported = {
    ...(hasOptions ? (loaded.default as object) : {}),
    ...loaded,
  } as typeof loaded;
  const jobs = [...new Set(Object.values(exported).flatMap(definitionsIn))];
  if (jobs.length === 0 && exported.remoteQueues === undefined) {
    const message = `${path} exports no jobs. Export what defineJob() returns, each by name or as "export const jobs = [...]".`;
    throw new CliError("invalid_module", message);
  }
  const stray = Array.isArray(exported.jobs)
    ? exported.jobs.findIndex((job) => !isJobDefinition(job))
    : -1;
  if (stray >= 0) {
    throw new CliError("invalid_module", `${path}: jobs[${stray}] was not made by defineJob().`);
  }
  const options = [...CONFIG_OPTIONS, "env"]
    .filter((name) => exported[name] !== undefined && !isJobDefinition(exported[name]))
    .map((name) => [name, exported[name]]);
  return { ...Object.fromEntries(options), jobs };
}

function definitionsIn(value: unknown): JobDefinition[] {
  if (isJobDefinition(value)) return [value];
  const members = Array.isArray(value) ? value : isRecord(value) ? Object.values(value) : [];
  return members.filter(isJobDefinition);
}

async function load(path: string): Promise<Record<string, unknown>> {
  const file = resolve(path);
  try {
    statSync(file);
  } catch (error) {
    throw fileError(error, `load the jobs module ${path}`);
  }
  // If the module cannot resolve "millrace" itself, alias the name to this copy.
  const alias = hasOwnCopy(file) ? {} : entryPoints();
  const jiti = createJiti(file, {
    alias,
    fsCache: false,
    interopDefault: false,
    tsconfigPaths: true,
  });
  try {
    const loaded = await jiti.import<object>(file);
    return Array.isArray(loaded) || isJobDefinition(loaded) ? { default: loaded } : { ...loaded };
  } catch (error) {
    throw new CliError("invalid_module", `Could not load ${path}: ${explain(error, file)}`);
  }
}

function hasOwnCopy(file: string): boolean {
  try {
    return Boolean(createRequire(file).resolve("millrace"));
  } catch {
    return false;
  }
}

function explain(error: unknown, file: string): string {
  const message = messageOf(error)
    .replace(/\nRequire stack:.*/s, "")
    .replace(/\s*\n\s*/g, " ");
  if (message.includes("cloudflare:")) {
    return "it imports code that runs only on Workers. Name the module that defines the jobs, and not the Worker.";
  }
  if (/Cannot find (module|package) '[^./]/.test(message)) return `${message}. Run "npm install".`;
  const line = (error as Error | undefined)?.stack?.split(`${file}:`)[1]?.match(/^\d+/)?.[0];
  return line && !message.includes(file) ? `${message} (line ${line})` : message;
}
