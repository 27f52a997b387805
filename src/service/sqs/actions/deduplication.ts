// The five minutes for which a FIFO queue remembers a send or a receive.
import { MINUTE } from "../../../core/support/duration.ts";
import type { SqsCall } from "../action.ts";
import { queueValues, type SqsQueue } from "./queue.ts";

const WINDOW = 5 * MINUTE;

/** For each name, the value that it was first given within the window, or else a new one. */
export async function firstValues(
  call: SqsCall,
  { queue }: SqsQueue,
  names: readonly string[],
  newValue: () => string,
): Promise<Map<string, string>> {
  const values = new Map(names.map((name) => [name, newValue()]));
  if (values.size === 0) return values;
  const writes = [...values].map(([name, to]) => ({ name, from: null, to, keepFor: WINDOW }));
  for (const { name, value } of await queueValues(call, { queue, names, writes }))
    values.set(name, value);
  return values;
}
