import { checkKey } from "../../core/job/fields.ts";
import { checkOptions } from "../../core/support/check.ts";
import { digestOf } from "../../core/support/digest.ts";
import { encodeValue } from "../../core/values/json.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import { refOf } from "../job-lookup.ts";
import { signalLetter } from "../journal/letters.ts";
import { checkStepName } from "./workflow.ts";

export interface SignalOptions {
  /** A second signal to this job with this name and key is dropped. */
  idempotencyKey?: string;
}

export async function sendSignal(
  { client, waker }: WriteDeps,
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
  const reply = await client.call((store) => store.deliver({ queue, letters, onlyLive: true }));
  if (reply.hasReady) await waker.wake(queue);
  return reply.missed.length === 0;
}
