import { build } from "esbuild";
import { convertV4MiniflareOptions, Miniflare } from "miniflare";
import { root } from "./child.ts";

const bundles = new Map();

async function bundle(fixture) {
  const { outputFiles } = await build({
    absWorkingDir: root,
    entryPoints: [fixture.endsWith(".ts") ? fixture : `test/fixtures/${fixture}.ts`],
    bundle: true,
    format: "esm",
    conditions: ["workerd", "worker", "browser"],
    external: ["cloudflare:*"],
    write: false,
  });
  return outputFiles[0].text;
}

export const STORE = { MILLRACE_STORE: { className: "MillraceStore", useSQLite: true } };
export const CONSUMER = { MILLRACE_CONSUMER: { className: "MillraceConsumer", useSQLite: true } };

/**
 * Serves a Worker, named by its path or as in `test/fixtures`, given Miniflare's options. Wrangler is slower to start, and its
 * proxy can fail a request that is answered before its body has been read.
 */
export async function startWorkerd(fixture, options = {}) {
  if (!bundles.has(fixture)) bundles.set(fixture, bundle(fixture));
  const miniflare = new Miniflare(
    convertV4MiniflareOptions({
      modules: true,
      script: await bundles.get(fixture),
      compatibilityDate: "2026-12-01",
      durableObjects: { ...STORE, ...CONSUMER },
      host: "127.0.0.1",
      cf: false,
      unsafeTriggerHandlers: true,
      ...options,
    }),
  );
  return { origin: (await miniflare.ready).origin, close: () => miniflare.dispose() };
}
