// What a journal holds for each callback URL: a note that says what the URL does. The note is named by a
// digest of the URL's secret, so a request finds it with one read, and nothing needs a signing key.
import { isJobId, newToken } from "../../core/job/id.ts";
import { digestOf } from "../../core/support/digest.ts";
import type { ReadLetter } from "../../producer/journal/letters.ts";
import { LETTERS } from "../../store/journal.ts";

/** Stored runs depend on this shape: only ever add to it. */
export interface Callback {
  signal: string;
  expiresAt: number;
  /** The identity of the signal that uses it up. The choices of one call share it. */
  identity: string;
  isReusable?: boolean;
  title?: string;
  /** `value` is as stored. */
  choice?: { label: string; value: string | null };
}

const NOTE = `${LETTERS}callback `;

export async function noteNameOf(secret: string): Promise<string> {
  return NOTE + (await digestOf(secret));
}

export function callbackIn({ name, value }: ReadLetter): Callback | undefined {
  return name.startsWith(NOTE) && value ? JSON.parse(value) : undefined;
}

/** 160 random bits. */
export function newSecret(): string {
  return newToken() + newToken();
}

export function callbackPath(id: string, secret: string): string {
  return `/callbacks/${encodeURIComponent(id)}-${secret}`;
}

export function parseCallbackPath(path: string): { id: string; secret: string } | undefined {
  const [, given = "", secret = ""] = /\/([^/]{1,300})-([0-9a-v]{32})\/?$/.exec(path) ?? [];
  // A colon is all that an id has to escape, and proxies may undo that or escape a tilde too.
  const id = given.replace(/%3A/gi, ":").replace(/%7E/gi, "~");
  return isJobId(id) ? { id, secret } : undefined;
}
