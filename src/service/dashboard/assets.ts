import type { Context, Handler } from "hono";
import { ASSETS, VERSION } from "./assets.generated.ts";
import { linkTo } from "./mount.ts";

const TYPES: Record<string, string> = {
  css: "text/css",
  js: "text/javascript",
  svg: "image/svg+xml",
};

export { ASSETS };

export function assetLink(c: Context, name: string): string {
  return linkTo(c, `/assets/${name}`, { v: VERSION });
}

export function sendAsset(name: string): Handler {
  return (c) => {
    // Cache only when versions match: during a deploy, the old release may be asked for the new
    // one's file.
    if (c.req.query("v") === VERSION) c.header("Cache-Control", "max-age=31536000, immutable");
    c.header("Content-Type", `${TYPES[name.replace(/.*\./, "")]}; charset=utf-8`);
    return c.body(ASSETS[name] as string);
  };
}
