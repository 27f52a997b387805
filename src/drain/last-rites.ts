import type { Ack } from "../store/queue.ts";
import { bundle } from "../values/bundle.ts";
import type { EntryHead } from "../workflow/records.ts";
import type { Scribe } from "./scribe.ts";

/**
 * Records in a workflow's journal what it is dying of. Resolves to whether it must first run once more,
 * to undo its steps. A run that keeps crashing while it does so gets no further turn.
 */
export async function recordDeath(
  scribe: Scribe,
  { id, lease, error }: Ack,
  { blamed, revivals }: { blamed: string[]; revivals: number },
): Promise<boolean> {
  // Read afresh: what an aborted attempt has in memory may not all be stored.
  const history = await scribe.load(id);
  const heads: EntryHead[] = [];
  const add = (head: EntryHead): void => {
    heads.push(head);
    history.apply(head, null);
  };
  if (revivals > history.revivals) add({ seq: history.lastSeq + 1, revived: revivals });
  if (history.death) return false;
  add({ seq: history.lastSeq + 1, death: { error: error as string, blamed } });
  // Not named by number, which a save that is still under way could have taken.
  const entries = heads.map((head, place) => ({
    name: `death ${revivals} ${place}`,
    body: bundle(head),
  }));
  const refusal = await scribe.save(() => ({ id, lease, entries, sends: [] }));
  return !refusal && history.undoable.length > 0;
}
