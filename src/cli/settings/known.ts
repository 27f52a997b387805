// Every CLI setting, with its flag, variable, default and validation.

import { fileURLToPath } from "node:url";
import { isQueueName } from "../../core/job/names.ts";
import { isHttpUrl } from "../../engine/public-url.ts";

export type SettingName =
  | "store"
  | "fallback"
  | "fallbackToken"
  | "url"
  | "token"
  | "storeToken"
  | "schema"
  | "module"
  | "host"
  | "port"
  | "publicUrl"
  | "celery";

interface SettingSpec {
  flag: string;
  variable: string;
  about: string;
  isSecret?: true;
  isForServe?: true;
  /** Returns what is wrong with a value, without quoting it, since it may hold a secret. */
  check?(value: string): string | undefined;
}

export const DEFAULTS = { store: "millrace.db", host: "127.0.0.1", port: "8787" };

export const SETTINGS: Record<SettingName, SettingSpec> = {
  store: {
    flag: "--store <database>",
    variable: "MILLRACE_STORE",
    about: `a SQLite file, libsql:// or postgres:// URL (default: ${DEFAULTS.store})`,
    check: checkDatabase,
  },
  url: {
    flag: "--url <url>",
    variable: "MILLRACE_URL",
    about: "a deployed service, in place of a database",
    check: (value) =>
      isHttpUrl(value)
        ? undefined
        : "must start with https:// or http://, and have no password or query. For a database, use --store",
  },
  token: {
    flag: "--token <token>",
    variable: "MILLRACE_TOKEN",
    about: "the service's bearer token",
    isSecret: true,
    check: (value) => (/^[ -~]+$/.test(value) ? undefined : "must be one line of printable ASCII"),
  },
  storeToken: {
    flag: "--store-token <token>",
    variable: "MILLRACE_STORE_TOKEN",
    about: "the auth token of a libsql:// database",
    isSecret: true,
  },
  fallback: {
    flag: "--fallback <database>",
    variable: "MILLRACE_FALLBACK",
    about: "a second database, which takes enqueues while the first is down",
    check: checkDatabase,
  },
  fallbackToken: {
    flag: "--fallback-token <token>",
    variable: "MILLRACE_FALLBACK_TOKEN",
    about: "the auth token of a libsql:// fallback",
    isSecret: true,
  },
  schema: {
    flag: "--schema <name>",
    variable: "MILLRACE_SCHEMA",
    about: "the schema in a Postgres database (default: millrace)",
  },
  module: {
    flag: "--module <file>",
    variable: "MILLRACE_MODULE",
    about: "your jobs module, from which enqueue learns queues and schemas",
  },
  host: {
    flag: "--host <address>",
    variable: "MILLRACE_HOST",
    about: `the address to listen on (default: ${DEFAULTS.host})`,
    isForServe: true,
  },
  port: {
    flag: "-p, --port <number>",
    variable: "MILLRACE_PORT",
    about: `the port, or 0 for any that is free (default: ${DEFAULTS.port})`,
    isForServe: true,
    check: (value) =>
      /^\d+$/.test(value) && Number(value) < 65_536
        ? undefined
        : "must be a number from 0 to 65535",
  },
  publicUrl: {
    flag: "--public-url <url>",
    variable: "MILLRACE_PUBLIC_URL",
    about: "where the service is reached, for ctx.callbackUrl() and for SQS behind a proxy",
    isForServe: true,
    check: (value) =>
      isHttpUrl(value)
        ? undefined
        : "must start with https:// or http://, and have no password or query",
  },
  celery: {
    flag: "--celery <queues>",
    variable: "MILLRACE_CELERY_QUEUES",
    about: "the queues whose SQS messages are Celery's tasks, separated by commas",
    isForServe: true,
    check: (value) =>
      namesIn(value).every(isQueueName) ? undefined : "must be queue names, separated by commas",
  },
};

export function namesIn(list = ""): string[] {
  return list.split(/[\s,]+/).filter(Boolean);
}

export const NAMES = Object.keys(SETTINGS) as SettingName[];

function checkDatabase(value: string): string | undefined {
  return kindOf(value)
    ? undefined
    : "must be a SQLite file, or a libsql:// or postgres:// URL. For Durable Objects or D1, give the Worker's address as --url";
}

export function kindOf(store: string): "sqlite" | "turso" | "postgres" | undefined {
  if (/^postgres(ql)?:\/\//.test(store)) return "postgres";
  if (/^(libsql|https?):\/\//.test(store)) return "turso";
  if (/^file:[^?]/.test(store) || store === ":memory:") return "sqlite";
  // A mistyped URL or a bare store kind would otherwise become the name of a new SQLite file.
  const looksMistyped =
    /^[a-z][a-z\d+.-]+:|:\/\/|password=|^(postgres|neon|turso|d1|sqlite|durable-object)$/i;
  return looksMistyped.test(store) ? undefined : "sqlite";
}

/** The path of a SQLite store, unless it is in memory. */
export function fileOf(store: string): string | undefined {
  if (kindOf(store) !== "sqlite" || /^(file:)?:memory:/.test(store)) return undefined;
  if (!store.startsWith("file:")) return store;
  try {
    return store.startsWith("file://")
      ? fileURLToPath(store)
      : decodeURIComponent(store.slice(5).split("?")[0] as string);
  } catch {
    return store.slice(5);
  }
}
