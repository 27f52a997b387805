import { symlinkSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";
import { freezeConsumer, killConsumer, killProducer } from "../faults.ts";
import { Member } from "../member.ts";
import type { Ground, Site } from "../scene.ts";
import { bundle } from "./bundle.ts";

const CONSUMERS = 2;
const modules = fileURLToPath(new URL("../../../node_modules", import.meta.url).href);

/** A producer and some consumers on Node, and the faults that any such process can suffer. */
export async function startOnNode(ground: Ground, url: string): Promise<Site> {
  const { folder, ledger } = ground;
  const file = await bundle("node.ts", ground, { platform: "node", external: ["libsql", "ws"] });
  symlinkSync(modules, join(folder, "node_modules"));
  const fallback = ground.hasFallback ? `file:${join(folder, "fallback.db")}` : "";
  const env = { CHAOS_DATABASE: url, CHAOS_FALLBACK: fallback };
  const launch = { command: process.execPath, args: [file], env, ledger };
  const startConsumer = (): Promise<Member> => new Member("consumer", launch).start();
  return {
    producer: await new Member("producer", launch).start({ CHAOS_SETS_UP: "yes" }),
    consumers: await Promise.all(Array.from({ length: CONSUMERS }, startConsumer)),
    faults: {
      "kill -9 of a consumer": killConsumer,
      "kill -9 of the producer": killProducer,
      "Frozen consumer": freezeConsumer,
    },
  };
}
