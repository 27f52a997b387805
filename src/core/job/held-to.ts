// A service cannot tell whose job a name is unless it defines the job. So it labels the job with the
// queues that its caller may use, and the consumer, which has the definition, checks it.
import { MillraceError } from "../errors.ts";
import { checkText, show } from "../support/check.ts";

/** The label in a job's `meta`: the names of the queues, separated by spaces. */
export const HELD_TO = "millrace.heldTo";
/** With the rest of `meta`, it stays within what an import accepts. */
export const LONGEST_HELD_TO = 4000;

const ASIDE = Symbol(HELD_TO);

interface Labelled {
  meta?: Record<string, string>;
  [ASIDE]?: string;
}

/** Takes the label out of `meta`, which enqueue middleware may replace and whose size is limited. */
export function setHeldToAside<Options extends Labelled>(options: Options): Options {
  const { [HELD_TO]: heldTo, ...meta } = options.meta ?? {};
  return { ...options, meta, [ASIDE]: checkText(heldTo, `meta.${HELD_TO}`, LONGEST_HELD_TO) };
}

/** Puts a label that was set aside back into the `meta` that is to be stored. */
export function withHeldTo(meta: string | null, options: Labelled): string | null {
  const heldTo = options[ASIDE];
  if (heldTo === undefined) return meta;
  return JSON.stringify({ ...JSON.parse(meta ?? "{}"), [HELD_TO]: heldTo });
}

/** Why a job may not be run as a definition whose queue is `queue`, if it may not. */
export function refusalOfHeld(
  { name, meta }: { name: string; meta: string | null },
  queue: string | undefined,
): MillraceError | undefined {
  if (queue === undefined || !meta?.includes(HELD_TO)) return undefined;
  const heldTo: string | undefined = JSON.parse(meta)[HELD_TO];
  if (heldTo === undefined || heldTo.split(" ").includes(queue)) return undefined;
  const message =
    `Job ${show(name)} belongs to queue ${show(queue)}, which the credentials that enqueued it may not use. ` +
    "It is put off, in case a deploy moves the job. Otherwise cancel it, or enqueue it again with other credentials.";
  return new MillraceError("forbidden", message);
}
