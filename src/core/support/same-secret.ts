// Reads secrets, and compares them in constant time.
import { MillraceError } from "../errors.ts";

/** `undefined` if it is unset or empty. */
export function checkSecret(value: unknown, what: string): string | undefined {
  if (value === undefined) return undefined;
  // A secret that was pasted into a host's settings often ends in a line break.
  if (typeof value === "string") return value.trim() || undefined;
  throw new MillraceError("invalid_option", `${what} must be a string.`);
}

export function bearerToken(authorization: string | null | undefined): string | undefined {
  return /^Bearer +(.+)$/i.exec(authorization ?? "")?.[1];
}

/** Compares digests in full, so the time taken says nothing about the secret or its length. */
export async function isSameSecret(given: string, expected: string): Promise<boolean> {
  const [a, b] = await Promise.all([digestOf(given), digestOf(expected)]);
  return a.reduce((difference, byte, index) => difference | (byte ^ (b[index] as number)), 0) === 0;
}

async function digestOf(text: string): Promise<Uint8Array> {
  return new Uint8Array(await crypto.subtle.digest("SHA-256", new TextEncoder().encode(text)));
}
