// Finds the queue for a send. With a fallback, a send outlasts the store by what an earlier one read.
import { failingFast } from "../../../engine/fallback/lookup.ts";
import { isOutage } from "../../../store/fallback.ts";
import type { SqsCall } from "../action.ts";
import { SqsError } from "../errors.ts";
import { findQueue, SqsQueue } from "./queue.ts";

// By the fallback's breaker, which on Workers outlives a request. Each definition is kept as it is stored.
const lastRead = new WeakMap<object, Map<string, string>>();

export async function findSendTarget(call: SqsCall, name: string): Promise<SqsQueue> {
  const { client } = call.runtime;
  if (!client.fallback) return findQueue(call, name);
  const definitions = lastRead.get(client.fallback.breaker) ?? new Map<string, string>();
  lastRead.set(client.fallback.breaker, definitions);
  const known = definitions.get(name);
  const runtime = known ? { ...call.runtime, client: failingFast(client) } : call.runtime;
  try {
    const queue = await findQueue({ ...call, runtime }, name);
    // A FIFO queue's deduplication ids are in the store.
    if (!queue.isFifo) definitions.set(name, JSON.stringify(queue.definition ?? null));
    return queue;
  } catch (error) {
    if (known && isOutage(error)) return new SqsQueue(call, name, known);
    if (error instanceof SqsError && error.type === "QueueDoesNotExist") definitions.delete(name);
    throw error;
  }
}
