// The five minutes for which a FIFO queue remembers a send or a receive.
import { MINUTE } from "../../../core/support/duration.ts";
import { queueValues } from "../../../engine/messages/definitions.ts";
import type { SqsCall } from "../action.ts";
import type { SqsQueue } from "./queue.ts";

const WINDOW = 5 * MINUTE;

/** For each id, the value that it was first given within the window, or else a new one. */
export async function firstValues(
  call: SqsCall,
  { queue, definition }: SqsQueue,
  ids: readonly string[],
  newValue: () => string,
): Promise<string[]> {
  if (ids.length === 0) return [];
  // A queue that is deleted and created again remembers nothing.
  const names = ids.map((id) => `sqs ${definition?.deletions ?? 0} ${id}`);
  const values = new Map(names.map((name) => [name, newValue()]));
  const writes = [...values].map(([name, to]) => ({ name, from: null, to, keepFor: WINDOW }));
  for (const { name, value } of await queueValues(call.runtime.client, { queue, names, writes }))
    values.set(name, value);
  return names.map((name) => values.get(name) as string);
}
