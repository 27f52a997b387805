import { newToken } from "../job/id.ts";
import { keepUnsuccessfulFor } from "./queue-settings.ts";
import { refOf } from "./read.ts";
import type { Runtime } from "./runtime.ts";

export async function cancelJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const { keepFor, keepDeadFor } = runtime.settingsFor(ref.queue);
  const request = { ...ref, token: newToken(), keepFor: keepUnsuccessfulFor(keepDeadFor, keepFor) };
  const cancelled = await runtime.call((store) => store.cancel(request));
  if (cancelled) for (const consumer of runtime.consumers.keys()) consumer.noteCancelled?.(id);
  return cancelled;
}

export async function retryJob(runtime: Runtime, id: string): Promise<boolean> {
  const ref = refOf(id);
  if (!ref) return false;
  const request = { ...ref, token: newToken() };
  const revived = await runtime.call((store) => store.revive(request));
  if (revived) await runtime.wake(ref.queue);
  return revived;
}
