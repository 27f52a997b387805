import process from "node:process";
import { messageOf } from "../../core/errors.ts";
import { faultOf } from "../../core/job/step-error.ts";
import { work } from "../../hosts/node/work.ts";
import { runtimeOf } from "../../mill.ts";
import type { Millrace } from "../../mill-types.ts";
import type { RunFlags } from "./running.ts";

export async function workUntilStopped(
  mill: Millrace,
  location: string,
  { queue: queues, grace, poll }: RunFlags & { poll?: number },
): Promise<void> {
  const runtime = runtimeOf(mill);
  const { log } = runtime;
  surviveStrayRejections(mill);
  const working = work(mill, { queues, grace, poll });
  log.info("Working", {
    store: location,
    queues: queues ?? runtime.queues.names,
    jobs: [...runtime.specs.keys()],
  });
  await working;
  log.info("Stopped");
}

/**
 * Logs unhandled rejections. By default Node would exit, and every other running job would lose its
 * lease.
 */
export function surviveStrayRejections(mill: Millrace): void {
  process.on("unhandledRejection", (reason) => {
    const fields = { error: messageOf(reason), stack: faultOf(reason).stack };
    runtimeOf(mill).log.error("A promise failed, and nothing awaited it", fields);
  });
}
