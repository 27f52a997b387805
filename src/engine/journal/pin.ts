// A pin records the input that a run's handler was given, so that every replay gets the same.
// Stored runs depend on these shapes: only ever add to them.
import { utf8Length } from "../../core/support/bytes.ts";
import { bundle, unbundle } from "../../core/values/bundle.ts";
import { EMPTY_SNAPSHOT, type Snapshot } from "../../core/values/snapshot.ts";
import type { Entry } from "../../store/journal.ts";

export type Pin =
  /** The job's stored input, as it is. */
  | "stored"
  /** What the schema made of it. With `hasGaps`, the schema must supply some parts again. */
  | { format: Snapshot["format"]; output: unknown; hasGaps?: true };

/** The name of the entry that holds a pin and nothing else. */
export const PIN_ENTRY = "input";

// An entry must be under 1.9 MB, or it could not be imported.
const MAX_BYTES = 1_800_000;

/** The snapshot, or an empty one if no entry could hold it. */
export function fitForPin(snapshot: Snapshot): Snapshot {
  return utf8Length(snapshot.text) > MAX_BYTES ? EMPTY_SNAPSHOT : snapshot;
}

export function pinOf({ format, text, gaps }: Snapshot): Pin {
  return { format, output: JSON.parse(text), ...(gaps.length > 0 && { hasGaps: true }) };
}

/**
 * `key` is that of any step which the journal has. Releases that know no pins take the entry for the
 * first of that step, and so show nothing new.
 */
export function pinEntry(pin: Pin, key: string): Entry {
  return { name: PIN_ENTRY, body: bundle({ seq: 0, key, pin }, [null]) };
}

/** The entries with the pin among them, or `undefined` if none is a step's. */
export function withPin(entries: readonly Entry[], pin: () => Pin): Entry[] | undefined {
  for (const [place, { name, body }] of entries.entries()) {
    const { head, values } = unbundle<{ key?: string }>(body);
    if (head.key === undefined) continue;
    const made = pin();
    // The usual pin is a word, which is not worth a row of its own.
    return made === "stored"
      ? entries.with(place, { name, body: bundle({ ...head, pin: made }, values) })
      : [...entries, pinEntry(made, head.key)];
  }
  return undefined;
}
