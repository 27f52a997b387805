// Flash messages: shown once, on the page that follows an action.
import type { Context } from "hono";
import { deleteCookie, getCookie, setCookie } from "hono/cookie";
import { clip } from "../../core/support/words.ts";
import { cookieOptions } from "./protection.ts";

/**
 * An action's outcome. It crosses the redirect in a cookie, since anyone could forge text in a URL.
 */
export interface FlashMessage {
  tone: "good" | "bad";
  text: string;
}

const COOKIE = "millrace_notice";
const LONGEST = 400;

export function setFlash(c: Context, { tone, text }: FlashMessage): void {
  // Encoding turns half a surrogate pair, which a cookie cannot hold, into U+FFFD.
  const whole = new TextDecoder().decode(new TextEncoder().encode(clip(text, LONGEST)));
  setCookie(c, COOKIE, `${tone} ${whole}`, { ...cookieOptions(c), maxAge: 30 });
}

export function takeFlash(c: Context): FlashMessage | undefined {
  const [, tone, text] = /^(good|bad) (.*)$/s.exec(getCookie(c, COOKIE) ?? "") ?? [];
  if (text === undefined) return undefined;
  deleteCookie(c, COOKIE, cookieOptions(c));
  return { tone: tone as FlashMessage["tone"], text };
}
