// Opens the store and the mill that the settings name, and rewords store errors for the CLI.
import { existsSync } from "node:fs";
import process from "node:process";
import { type MillConfig, resolveConfig } from "../config.ts";
import { createMillrace } from "../mill.ts";
import type { Millrace } from "../mill-types.ts";
import type { Store } from "../store/store.ts";
import { CliError, usageError } from "./failure.ts";
import { fileOf, kindOf } from "./settings/known.ts";
import type { CliSettings } from "./settings/layers.ts";
import { locationOf } from "./settings/secrets.ts";
import { type LogStyle, terminalLog } from "./terminal/log.ts";
import type { Terminal } from "./terminal/terminal.ts";

export interface OpenOptions {
  /**
   * Allows creating the file and the tables. Off by default, so that a mistyped name does not look
   * like an empty queue.
   */
  creates?: true;
  /** Loads the jobs module, if the settings name one. */
  usesModule?: true;
  /** Default `"faults"`. */
  log?: LogStyle;
}

export async function openMill(
  settings: CliSettings,
  terminal: Terminal,
  { creates, usesModule, log = "faults" }: OpenOptions,
): Promise<Millrace> {
  if (!settings.store) {
    throw usageError(
      `This command runs on a database, but ${settings.url?.from} names a service, which runs its own jobs. Give --store.`,
    );
  }
  const file = fileOf(settings.store.value);
  if (!creates) requireFile(file, "--store or --url");
  const { fallback, fallbackToken } = settings;
  if (fallback && (fileOf(fallback.value) ?? fallback.value) === (file ?? settings.store.value))
    throw usageError(`${fallback.from} must name another database than the store.`);
  if (fallback && !creates) requireFile(fileOf(fallback.value), "--fallback");
  const config = usesModule ? await configOf(settings, terminal) : {};
  if (file !== undefined && settings.store.from === "the default" && !existsSync(file)) {
    terminal.aside(`Making ${file}, since no --store, --url or --profile was given.`);
  }
  const store = await openStore(settings.store.value, settings, creates === true);
  const publicUrl = settings.publicUrl?.value ?? config.publicUrl;
  return createMillrace({
    log: terminalLog(terminal, log),
    env: process.env,
    ...config,
    publicUrl,
    store,
    fallback:
      fallback &&
      (await openStore(fallback.value, { storeToken: fallbackToken }, creates === true)),
  });
}

function requireFile(file: string | undefined, flags: string): void {
  if (file === undefined || existsSync(file)) return;
  const message = `There is no database at ${file}. Point to yours with ${flags}, or make this one with "millrace migrate".`;
  throw new CliError("no_database", message);
}

/** Validates the store's settings and the jobs module without connecting. Returns the job names. */
export async function checkSetup(settings: CliSettings, terminal: Terminal): Promise<string[]> {
  if (settings.store) await (await openStore(settings.store.value, settings, false)).close();
  return [...resolveConfig(await configOf(settings, terminal)).specs.keys()];
}

async function configOf({ module }: CliSettings, terminal: Terminal): Promise<MillConfig> {
  return module ? (await import("./jobs-module.ts")).loadJobs(module.value, terminal) : {};
}

async function openStore(
  location: string,
  settings: Pick<CliSettings, "schema" | "storeToken">,
  autoMigrate: boolean,
): Promise<Store> {
  const kind = kindOf(location);
  if (kind === "postgres") {
    const { postgres } = await import("../../adapters/postgres/drivers/postgres.ts");
    return postgres(location, { autoMigrate, schema: settings.schema?.value });
  }
  if (kind === "turso") {
    const { turso } = await import("../../adapters/sqlite/drivers/libsql/turso.ts");
    return turso(location, { autoMigrate, authToken: settings.storeToken?.value });
  }
  const { sqlite } = await import("../../adapters/sqlite/drivers/sqlite.ts");
  return sqlite(fileOf(location) ?? location, { autoMigrate });
}

/** Rewords a store error to name the CLI's flags and commands instead of the library's options. */
export function explainStoreError(
  { code, message }: Error & { code: string },
  settings: CliSettings,
): string {
  const location = locationOf(settings);
  if (code === "schema_outdated") {
    return /version 0,/.test(message)
      ? `${location} has no Millrace tables. Check that it is the right database, or make them with "millrace migrate".`
      : `${location} has the schema of an earlier release. Run "millrace migrate".`;
  }
  if (!code.startsWith("store_")) return message;
  return `${location}: ${message.replace("the authToken", "--store-token or MILLRACE_STORE_TOKEN")}`;
}
