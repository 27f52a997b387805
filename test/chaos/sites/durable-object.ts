import { mkdirSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { join } from "node:path";
import { cutOffConsumer, dropRepliesInProcess, freezeConsumer, killConsumer } from "../faults.ts";
import { Member } from "../member.ts";
import type { OpenSite } from "../scene.ts";
import { bundle } from "./bundle.ts";

const configOf = (consumer: string): string => `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  services = [
    (name = "app", worker = .app),
    (name = "disk", disk = (writable = true)),
    (name = "internet", network = (allow = [])),
  ],
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "app")],
);
const app :Workerd.Worker = (
  modules = [(name = "app.mjs", esModule = embed "app.mjs")],
  compatibilityDate = "2026-12-01",
  durableObjectNamespaces = [
    (className = "Store", uniqueKey = "store", enableSql = true),
    (className = "${consumer}", uniqueKey = "consumer", enableSql = true),
    (className = "BooksObject", uniqueKey = "books", enableSql = true),
  ],
  durableObjectStorage = (localDisk = "disk"),
  bindings = [
    (name = "MILLRACE_STORE", durableObjectNamespace = "Store"),
    (name = "MILLRACE_CONSUMER", durableObjectNamespace = "${consumer}"),
    (name = "BOOKS", durableObjectNamespace = "BooksObject"),
    (name = "CHAOS_NAME", fromEnvironment = "CHAOS_NAME"),
  ],
);`;

/** workerd is started with no wrangler around it, so that it is one process and is quick to restart. */
export const durableObject: OpenSite = async (ground) => {
  const { folder, ledger } = ground;
  const [config, storage] = [join(folder, "config.capnp"), join(folder, "objects")];
  await bundle("worker.ts", ground, { external: ["cloudflare:workers"] });
  writeFileSync(config, configOf("OldConsumer"));
  mkdirSync(storage);
  const workerd = await new Member("workerd", {
    command: createRequire(import.meta.url)("workerd").default,
    args: ["serve", config, "--directory-path", `disk=${storage}`, "--control-fd", "3"],
    ledger,
  }).start();
  return {
    producer: workerd,
    consumers: [workerd],
    // The objects keep their storage, which goes by `uniqueKey`, and change class at the next start.
    release: () => writeFileSync(config, configOf("NewConsumer")),
    faults: {
      "kill -9 of workerd": killConsumer,
      "Frozen workerd": freezeConsumer,
      "Consumer object cut off": cutOffConsumer,
      "Dropped replies": dropRepliesInProcess,
    },
  };
};
