// Finds what a callback URL stands for, and sends its signal.

import { checkSignal } from "../../../core/job/signals.ts";
import type { JobState } from "../../../core/job/state.ts";
import { wallTime } from "../../../core/support/clock.ts";
import { digestOf } from "../../../core/support/digest.ts";
import {
  type Callback,
  callbackIn,
  noteNameOf,
  parseCallbackPath,
} from "../../../engine/journal/callbacks.ts";
import { readHistory } from "../../../engine/journal/read.ts";
import { isFinished } from "../../../engine/watch/update.ts";
import { deliverSignal, type SignalDeps } from "../../../producer/control/signal.ts";
import { refOf } from "../../../producer/job-ref.ts";
import { type ReadLetter, readLetter, signalLetter } from "../../../producer/journal/letters.ts";
import { RETRY } from "../../../producer/journal/notes.ts";
import type { JobRef } from "../../../store/admin.ts";
import type { StoreClient } from "../../../store/client.ts";
import { LETTERS, type StoredEntry } from "../../../store/journal.ts";

export interface FoundCallback extends Callback {
  ref: JobRef;
  job: { name: string; state: JobState };
}

/** `repeated` is a value that the URL has sent before. */
export type Outcome = "open" | "sent" | "repeated" | "used" | "expired" | "finished" | "unknown";

async function entryAfter(
  client: StoreClient,
  { queue, id }: JobRef,
  after: string,
): Promise<StoredEntry | undefined> {
  const request = { queue, ids: [id], after, maxBytes: 1 };
  return (await client.call((store) => store.journal(request))).entries[0];
}

async function letterNamed(
  client: StoreClient,
  ref: JobRef,
  name: string,
): Promise<ReadLetter | undefined> {
  // These names are random, so no other falls between one and its start.
  const entry = await entryAfter(client, ref, name.slice(0, -1));
  return entry?.name === name ? readLetter(entry) : undefined;
}

export async function findCallback(
  client: StoreClient,
  path: string,
): Promise<FoundCallback | undefined> {
  const parts = parseCallbackPath(path);
  if (!parts) return undefined;
  const ref = refOf(parts.id) as JobRef;
  const note = await letterNamed(client, ref, await noteNameOf(parts.secret));
  const callback = note && callbackIn(note);
  const job = callback && (await client.call((store) => store.get(ref)));
  return job ? { ...callback, ref, job } : undefined;
}

/** Only a job that has been retried from a step needs its whole journal read. */
async function isRevoked(client: StoreClient, { ref, identity }: FoundCallback): Promise<boolean> {
  if (!(await entryAfter(client, ref, RETRY))?.name.startsWith(RETRY)) return false;
  return (await readHistory(client, ref)).withRetries().mailbox.revoked.has(identity);
}

async function whyClosed(
  client: StoreClient,
  callback: FoundCallback,
): Promise<Outcome | undefined> {
  if (wallTime(client.clock) >= callback.expiresAt) return "expired";
  if (isFinished(callback.job)) return "finished";
  return (await isRevoked(client, callback)) ? "expired" : undefined;
}

/** Changes nothing. */
export async function lookAt(client: StoreClient, callback: FoundCallback): Promise<Outcome> {
  if (await letterNamed(client, callback.ref, LETTERS + callback.identity)) return "used";
  return (await whyClosed(client, callback)) ?? "open";
}

/** `value` is as stored. A repeat is known even once the URL has expired or its job has finished. */
export async function send(
  deps: SignalDeps,
  callback: FoundCallback,
  value: string | null,
): Promise<Outcome> {
  const { client, specs } = deps;
  const { ref, signal, job } = callback;
  const identity = callback.isReusable
    ? await digestOf(`${callback.identity}\n${value}`)
    : callback.identity;
  const letter = signalLetter(ref.id, signal, value, identity);
  const after = (earlier: ReadLetter): Outcome =>
    callback.isReusable || (!earlier.isReceipt && earlier.value === value) ? "repeated" : "used";

  const earlier = await letterNamed(client, ref, letter.name);
  if (earlier) return after(earlier);
  const closed = await whyClosed(client, callback);
  if (closed) return closed;
  const spec = specs.get(job.name);
  if (spec) await checkSignal(spec, signal, value);
  if (!(await deliverSignal(deps, ref, letter, value))) return "finished";
  // Of two requests at once, the store keeps the first.
  const kept = await letterNamed(client, ref, letter.name);
  const { order } = readLetter({ ...letter, at: 0 });
  return !kept || kept.order === order ? "sent" : after(kept);
}
