import type { Connection } from "../client/connection.ts";
import { refOf } from "../client/read.ts";
import { checkKey } from "../job/fields.ts";
import { checkOptions } from "../support/check.ts";
import { digestOf } from "../support/digest.ts";
import { encodeValue } from "../values/json.ts";
import { signalLetter } from "./letters.ts";
import { checkStepName } from "./workflow.ts";

export interface SignalOptions {
  /** A second signal to this job with this name and key is dropped. */
  idempotencyKey?: string;
}

export async function sendSignal(
  connection: Connection,
  { id, name, value }: { id: string; name: string; value: unknown },
  options: SignalOptions,
): Promise<boolean> {
  const ref = refOf(id);
  checkStepName(name, "A signal's name");
  checkOptions(options, ["idempotencyKey"], "signal()");
  const stored = encodeValue(value, "signal");
  const { idempotencyKey: key } = options;
  const identity =
    key === undefined ? undefined : await digestOf(`${name}\n${checkKey(key, "idempotencyKey")}`);
  if (!ref) return false;
  const { queue } = ref;
  const letters = [signalLetter(id, name, stored, identity)];
  const reply = await connection.call((store) => store.deliver({ queue, letters, onlyLive: true }));
  if (reply.hasReady) await connection.wake(queue);
  return reply.missed.length === 0;
}
