import { checkKey } from "../../core/job/fields.ts";
import { checkSignal } from "../../core/job/signals.ts";
import type { JobSpec } from "../../core/job/spec.ts";
import { checkOptions } from "../../core/support/check.ts";
import { digestOf } from "../../core/support/digest.ts";
import { encodeValue } from "../../core/values/json.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import { refOf } from "../job-lookup.ts";
import { signalLetter, weightOfBytes } from "../journal/letters.ts";
import {
  LARGEST_SMALL_SIGNAL,
  MAX_SIGNAL_BYTES,
  ROOM_FOR_SMALL_SIGNALS,
  tooManySignals,
} from "../journal/limits.ts";
import { checkStepName } from "./workflow.ts";

export interface SignalOptions {
  /** A second signal to this job with this name and key is dropped. */
  idempotencyKey?: string;
}

interface SignalDeps extends WriteDeps {
  specs: ReadonlyMap<string, JobSpec>;
}

export async function sendSignal(
  { client, waker, specs }: SignalDeps,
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
  if ([...specs.values()].some(({ signals }) => signals)) {
    // An id does not say which job it is of.
    const job = await client.call((store) => store.get(ref));
    const spec = job && specs.get(job.name);
    if (spec) await checkSignal(spec, name, stored);
  }
  const { queue } = ref;
  const letters = [signalLetter(id, name, stored, identity)];
  const isSmall = (stored?.length ?? 0) <= LARGEST_SMALL_SIGNAL;
  const maxMail = weightOfBytes(MAX_SIGNAL_BYTES - (isSmall ? 0 : ROOM_FOR_SMALL_SIGNALS));
  const reply = await client.call((store) =>
    store.deliver({ queue, letters, onlyLive: true, maxMail }),
  );
  if (reply.isFull) throw tooManySignals(id);
  if (reply.hasReady) await waker.wake(queue);
  return reply.missed.length === 0;
}
