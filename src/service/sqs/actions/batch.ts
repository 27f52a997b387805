// Makes an action and its batch form from one function, in which each entry may fail by itself.
import { isMillraceError } from "../../../core/errors.ts";
import { isJobId } from "../../../core/job/id.ts";
import { show } from "../../../core/support/check.ts";
import type { Action, SqsCall } from "../action.ts";
import { SqsError, toSqsError } from "../errors.ts";
import { Params } from "./params.ts";

/** For each entry in order, its result or why it failed. */
export type RunEntries = (
  call: SqsCall,
  request: Params,
  entries: readonly Params[],
) => Promise<(object | SqsError)[]>;

const MOST_ENTRIES = 10;

/** The refusal of one entry. Any other error is thrown, and fails the whole request. */
export function entryFailure(error: unknown): SqsError {
  const refusal = isMillraceError(error) ? toSqsError(error) : undefined;
  if (refusal?.isSendersFault) return refusal;
  throw error;
}

export function orFailure<T>(read: () => T): T | SqsError {
  try {
    return read();
  } catch (error) {
    return entryFailure(error);
  }
}

export function passed<T>(entries: readonly (T | SqsError)[]): T[] {
  return entries.filter((entry): entry is T => !(entry instanceof SqsError));
}

export function singleAndBatch(
  name: string,
  scopes: Action["scopes"],
  run: RunEntries,
): Record<string, Action> {
  const single: Action["run"] = async (call, body) => {
    const request = new Params(body);
    const [result] = await run(call, request, [request]);
    if (result instanceof SqsError) throw result;
    return result as object;
  };
  const batch: Action["run"] = async (call, body) => {
    const request = new Params(body);
    const entries = entriesOf(request);
    const results = await run(call, request, [...entries.values()]);
    const reply = { Successful: [] as object[], Failed: [] as object[] };
    for (const [index, Id] of [...entries.keys()].entries()) {
      const result = results[index];
      if (result instanceof SqsError)
        reply.Failed.push({
          Id,
          SenderFault: true,
          Code: result.queryCode,
          Message: result.message,
        });
      else reply.Successful.push({ Id, ...result });
    }
    return reply;
  };
  return { [name]: { scopes, run: single }, [`${name}Batch`]: { scopes, run: batch } };
}

function entriesOf(request: Params): Map<string, Params> {
  const given = request.list("Entries");
  if (given.length === 0) throw new SqsError("EmptyBatchRequest", "The batch has no entries.");
  if (given.length > MOST_ENTRIES) {
    const message = `A batch may have ${MOST_ENTRIES} entries, and this has ${given.length}.`;
    throw new SqsError("TooManyEntriesInBatchRequest", message);
  }
  const entries = new Map<string, Params>();
  for (const each of given) {
    const entry = new Params(each, "Each entry");
    const id = entry.text("Id") ?? "";
    // Clients such as sqs-consumer use each MessageId, and ours has its queue's name in it.
    if (!/^[\w-]{1,80}$/.test(id) && !isJobId(id)) {
      const message = `An entry's Id must be 1 to 80 letters, digits, "-" or "_"; got ${show(id)}.`;
      throw new SqsError("InvalidBatchEntryId", message);
    }
    if (entries.has(id))
      throw new SqsError("BatchEntryIdsNotDistinct", `Two entries have the Id ${show(id)}.`);
    entries.set(id, entry);
  }
  return entries;
}
