import type { ChildProcess } from "node:child_process";
import { once } from "node:events";
import { startPostgres } from "../../../scripts/postgres-server.ts";
import { killers } from "../clean-up.ts";
import { outage, REPLIES_DROPPED } from "../faults.ts";
import type { Fault, OpenSite } from "../scene.ts";
import { startOnNode } from "./node.ts";

interface NeonServer {
  url: string;
  wire: { spoil(fault: "drop", options: { after: number }): void };
  close(): Promise<void>;
}

// By a computed name, since the tests have no types for the compiler to check.
const NEON_SERVER = new URL("../../servers/neon.ts", import.meta.url).href;

export const neon: OpenSite = async (ground) => {
  const postgres = await startPostgres();
  const postmaster = (): ChildProcess | undefined =>
    (postgres.cluster as { process?: ChildProcess }).process;
  killers.add(() => postmaster()?.kill("SIGQUIT"));
  const server: NeonServer = await (await import(NEON_SERVER)).startNeon(postgres.url);
  const site = await startOnNode(ground, server.url);

  const restart = async (
    signal: "SIGINT" | "SIGQUIT",
    meanwhile?: () => Promise<void>,
  ): Promise<void> => {
    postmaster()?.kill(signal);
    await once(postmaster() as ChildProcess, "exit");
    try {
      await meanwhile?.();
    } finally {
      await postgres.cluster.start();
    }
  };
  const restartAfter = (signal: "SIGINT" | "SIGQUIT"): Fault => outage(() => restart(signal));
  const dropReplies = outage(async (scene) => {
    for (let count = 0; count < REPLIES_DROPPED * scene.members.length; count++) {
      server.wire.spoil("drop", { after: Math.floor(scene.random() * 50) });
    }
  });
  return {
    ...site,
    faults: {
      ...site.faults,
      "Dropped replies": dropReplies,
      "Postgres restart": restartAfter("SIGINT"),
      // Every backend exits at once, with no checkpoint, and the next start replays the log.
      "Postgres crash": restartAfter("SIGQUIT"),
    },
    whileStopped: (meanwhile) => restart("SIGINT", meanwhile),
    async close() {
      await server.close();
      await postgres.stop();
    },
  };
};
