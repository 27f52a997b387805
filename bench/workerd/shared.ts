import { defineJob, type Millrace } from "../../src/index.ts";
import type { Input } from "../contenders/contender.ts";
import type { Bare } from "./bare.ts";

export interface Env {
  MILLRACE_STORE: DurableObjectNamespace;
  METERED_STORE: DurableObjectNamespace;
  BARE: DurableObjectNamespace<Bare>;
}

/** Local workerd runs a Worker and its objects in one isolate, so a request can watch their handlers. */
export const watcher = { onRun(_: Input): void {} };

export const job = defineJob({ name: "noop", run: (input: Input) => watcher.onRun(input) });

/** As long as "default", since a queue's name is in every row and index entry. */
export const newQueue = (): string => crypto.randomUUID().slice(0, 7);

export const TIME_LIMIT = 120_000;

export async function until(isSo: () => boolean | Promise<boolean>, pause = 2): Promise<void> {
  for (const deadline = Date.now() + TIME_LIMIT; !(await isSo()); await scheduler.wait(pause)) {
    if (Date.now() > deadline) throw new Error("Still waiting after two minutes.");
  }
}

export async function isSettled(mill: Pick<Millrace, "stats">, queue: string): Promise<boolean> {
  const { ready, running, scheduled, dead } = await mill.stats(queue);
  return ready + running + scheduled + dead === 0;
}
