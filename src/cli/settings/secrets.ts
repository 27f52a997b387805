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
  // With an @ past the host, a part of the password has been taken for the address.
  const isReadable =
    address && !`${address.pathname}${address.search}${address.hash}`.includes("@");
  const location = isReadable
    ? `${address.protocol}//${address.host}${address.pathname}`
    : `the ${kind} database`;
  return kind === "postgres" && schema ? `${location} (schema ${schema.value})` : location;
}

export function secretsOf(flags: Flags, settings: CliSettings | undefined): string[] {
  const address = readUrl(settings?.store?.value ?? flags.store ?? "");
  const tokens = [
    flags.token,
    flags.storeToken,
    settings?.token?.value,
    settings?.storeToken?.value,
  ];
  // Blanking out a password such as "postgres" wherever that word stands would give it away.
  const passwords = (address ? secretsIn(address) : []).filter(
    (each) => !/^[a-z]{1,8}$/.test(each),
  );
  return [...tokens.filter((each): each is string => (each?.length ?? 0) > 5), ...passwords];
}
