// Runs a finished workflow again from one of its steps.

import { MillraceError } from "../core/errors.ts";
import { show } from "../core/support/check.ts";
import { readHistory } from "../engine/journal/read.ts";
import { refOf } from "../producer/job-ref.ts";
import { retryNote } from "../producer/journal/notes.ts";
import { parseKey } from "../producer/journal/records.ts";
import type { WriteDeps } from "../producer/waker.ts";
import { newCallToken } from "../store/receipts.ts";
import { requireFeature, type Store } from "../store/store.ts";

const MOST_NAMES_SHOWN = 20;

export async function retryFromStep(
  { client, waker }: WriteDeps,
  id: string,
  step: string,
): Promise<boolean> {
  requireFeature(client.store, "reopen", "retry(id, { fromStep })");
  const ref = refOf(id);
  const job = ref && (await client.call((store) => store.get(ref)));
  if (!ref || !job || job.finishedAt === null) return false;
  const { inOrderBegun } = await readHistory(client, ref);
  const keys = inOrderBegun.map(([key]) => key).filter((key) => parseKey(key).kind !== "undo");
  const key = keys.find((each) => parseKey(each).name === step);
  if (key === undefined) throw noSuchStep(id, step, keys);
  const request = { ...ref, token: newCallToken(), letter: retryNote(key) };
  const isReopened = await client.call((store) => (store as Required<Store>).reopen(request));
  if (isReopened) await waker.wake(ref.queue);
  return isReopened;
}

function noSuchStep(id: string, step: string, keys: readonly string[]): MillraceError {
  const names = [...new Set(keys.map((key) => show(parseKey(key).name)))];
  const shown = names.slice(0, MOST_NAMES_SHOWN).join(", ");
  const rest = names.length > MOST_NAMES_SHOWN ? ", and more" : "";
  const has = names.length > 0 ? `Its steps are: ${shown}${rest}.` : "It has saved none.";
  return new MillraceError("invalid_option", `Job ${id} has no step named ${show(step)}. ${has}`);
}
