// Merges settings from the defaults, the file, its profile, the environment and the flags.
import { show } from "../../core/support/check.ts";
import { usageError } from "../failure.ts";
import { REFERENCE, readSettingsFile, type SettingsFile, type SettingValues } from "./file.ts";
import { DEFAULTS, NAMES, SETTINGS, type SettingName } from "./known.ts";

export interface Flags extends SettingValues {
  config?: string;
  profile?: string;
}

export interface ResolvedSetting {
  value: string;
  /** The flag, variable, file or profile that gave it. */
  from: string;
}

/** The merged settings. They have a `store` or a `url`, never both. */
export interface CliSettings extends Partial<Record<SettingName, ResolvedSetting>> {
  file: SettingsFile | undefined;
  profile: string | undefined;
  /** Set when precedence picks a database or service that the user may not have meant. */
  targetWarning: string | undefined;
  /** The source of each secret left unused because it belongs to another service or database. */
  withheld: Partial<Record<SettingName, string>>;
}

interface SettingsLayer {
  values: SettingValues;
  source(name: SettingName): string;
  isFromFile?: true;
}

type Environment = Record<string, string | undefined>;

// A fallback is like a secret here: with another store, its jobs would be forwarded to the wrong database.
const BELONGS_TO = [
  ["url", "token"],
  ["store", "storeToken"],
  ["store", "fallback"],
  ["fallback", "fallbackToken"],
] as const;

export async function loadSettings(flags: Flags, env: Environment): Promise<CliSettings> {
  const file = await readSettingsFile(flags.config ?? (env.MILLRACE_CONFIG || undefined));
  const profile = flags.profile ?? (env.MILLRACE_PROFILE || undefined);
  const variables = NAMES.map((name) => [name, env[SETTINGS[name].variable]?.trim() || undefined]);
  const layers: SettingsLayer[] = [
    { values: DEFAULTS, source: () => "the default" },
    ...fileLayers(file, profile),
    { values: Object.fromEntries(variables), source: (name) => SETTINGS[name].variable },
    { values: flags, source: (name) => /--[\w-]+/.exec(SETTINGS[name].flag)?.[0] as string },
  ];
  const settings: CliSettings = {
    file,
    profile,
    withheld: {},
    targetWarning: targetWarningFor(layers, flags, env),
  };
  const target = targetOf(layers);
  for (const name of NAMES) {
    const layer = topmost(layers, name);
    const isUnusedTarget = name === (target === "url" ? "store" : "url");
    if (!layer || isUnusedTarget) continue;
    if (isForAnotherTarget(name, layer, layers, settings, env))
      settings.withheld[name] = layer.source(name);
    else settings[name] = read(name, layer, env);
  }
  return settings;
}

/** Checks every profile, not only the one in use. Variables that they refer to need not be set. */
export function checkProfiles(file: SettingsFile): void {
  for (const profile of [undefined, ...file.profiles.keys()]) {
    const layer = fileLayers(file, profile).at(-1) as SettingsLayer;
    targetOf([layer]);
    for (const [name, value] of Object.entries(layer.values)) {
      if (!REFERENCE.test(value)) read(name as SettingName, layer, {});
    }
  }
}

function fileLayers(file: SettingsFile | undefined, profile: string | undefined): SettingsLayer[] {
  const base: SettingsLayer[] = file
    ? [{ values: file.base, source: () => file.path, isFromFile: true }]
    : [];
  if (profile === undefined) return base;
  const values = file?.profiles.get(profile);
  if (file && values) {
    return [
      ...base,
      { values, source: () => `profile ${profile} in ${file.path}`, isFromFile: true },
    ];
  }
  const known = file
    ? `${file.path} has ${[...file.profiles.keys()].join(", ") || "none"}`
    : "This folder has no millrace.toml";
  throw usageError(`There is no profile ${show(profile)}. ${known}.`);
}

function topmost(layers: SettingsLayer[], ...names: SettingName[]): SettingsLayer | undefined {
  return layers.findLast(({ values }) => names.some((name) => values[name] !== undefined));
}

function targetWarningFor(
  layers: SettingsLayer[],
  flags: Flags,
  env: Environment,
): string | undefined {
  const names = ["store", "url"] as const;
  const chosen = topmost(layers, ...names);
  const empty = names.find((name) => env[SETTINGS[name].variable]?.trim() === "");
  if (empty && (!chosen || chosen === layers[0])) {
    return `${SETTINGS[empty].variable} is empty, so this uses the default database.`;
  }
  const [profile, variables] = layers.slice(-3, -1) as [SettingsLayer, SettingsLayer];
  const overriding = names.find(
    (name) => chosen === variables && variables.values[name] !== undefined,
  );
  const isOverridden = overriding && flags.profile !== undefined && topmost([profile], ...names);
  return isOverridden
    ? `${SETTINGS[overriding].variable} overrides --profile ${flags.profile}.`
    : undefined;
}

function targetOf(layers: SettingsLayer[]): "store" | "url" {
  const layer = topmost(layers, "store", "url");
  if (layer?.values.url === undefined) return "store";
  if (layer.values.store === undefined) return "url";
  const sources = [...new Set([layer.source("store"), layer.source("url")])].join(" and ");
  throw usageError(
    `Both a database and a service are named, by ${sources}. Give store or url, not both.`,
  );
}

/**
 * A secret in the settings file is sent only to the address that applies where it is written, never
 * to one that overrides that address.
 */
function isForAnotherTarget(
  name: SettingName,
  layer: SettingsLayer,
  layers: SettingsLayer[],
  chosen: CliSettings,
  env: Environment,
): boolean {
  const [address] = BELONGS_TO.find(([, own]) => own === name) ?? [];
  if (!address || !layer.isFromFile) return false;
  const key = address;
  const beside = topmost(layers.slice(1, layers.indexOf(layer) + 1), key)?.values[key];
  const bare = (text = ""): string => text.trim().replace(/\/+$/, "");
  return beside !== undefined && bare(expand(beside, env)) !== bare(chosen[key]?.value);
}

function expand(value: string, env: Environment): string | undefined {
  const variable = REFERENCE.exec(value)?.[1];
  return variable === undefined ? value : env[variable];
}

function read(
  name: SettingName,
  { values, source, isFromFile }: SettingsLayer,
  env: Environment,
): ResolvedSetting {
  const given = values[name] as string;
  const value = (isFromFile ? expand(given, env) : given)?.trim();
  const from = source(name);
  const what = isFromFile ? `${name} in ${from}` : from;
  if (!value && REFERENCE.test(given)) throw usageError(`${what} is ${given}, which is not set.`);
  // A script's unset variable must not fall back to another database.
  if (!value) throw usageError(`${what} is empty. Is a variable unset?`);
  const complaint = SETTINGS[name].check?.(value);
  if (complaint) throw usageError(`${what} ${complaint}.`);
  return { value, from };
}
