// Keeps tokens and passwords out of the CLI's output.
import { readUrl } from "../../../adapters/postgres/url.ts";
import { secretsIn } from "../../../adapters/shared/secrets.ts";
import { fileOf, kindOf } from "./known.ts";
import type { CliSettings, Flags } from "./layers.ts";

/** The database or service, in words that are safe to print. */
export function locationOf({ url, store, schema }: CliSettings): string {
  if (!store) return url?.value ?? "";
  const kind = kindOf(store.value);
  if (kind === "sqlite") return fileOf(store.value) ?? store.value;
  const address = readUrl(store.value);
  // An @ after the host means that part of the password was parsed as the address.
  const isReadable =
    address && !`${address.pathname}${address.search}${address.hash}`.includes("@");
  const location = isReadable
    ? `${address.protocol}//${address.host}${address.pathname}`
    : `the ${kind} database`;
  return kind === "postgres" && schema ? `${location} (schema ${schema.value})` : location;
}

export function secretsOf(flags: Flags, settings: CliSettings | undefined): string[] {
  const addresses = (["store", "fallback"] as const).flatMap(
    (name) => readUrl(settings?.[name]?.value ?? flags[name] ?? "") ?? [],
  );
  const tokens = [
    flags.token,
    flags.storeToken,
    flags.fallbackToken,
    settings?.fallbackToken?.value,
    settings?.token?.value,
    settings?.storeToken?.value,
  ];
  // Skip passwords that are short plain words: masking "postgres" everywhere would reveal it.
  const passwords = addresses
    .flatMap((address) => secretsIn(address))
    .filter((each) => !/^[a-z]{1,8}$/.test(each));
  return [...tokens.filter((each): each is string => (each?.length ?? 0) > 5), ...passwords];
}
