/** A job, and the token of the claim that took it. */
export type Holding = readonly [id: string, lease: string];

/** What the processes under test write to the ledger. */
export type Event =
  | { type: "offered"; items: number[] }
  | { type: "accepted"; jobs: [item: number, id: string][] }
  | { type: "answered" }
  | { type: "took"; lease: string; ids: string[] }
  | { type: "settled"; acked: Holding[]; returned: Holding[]; refused: Holding[] }
  /** `piece` is a step's name, or "run" for the handler of a plain job. */
  | { type: "began"; id: string; piece: string; attempt: number }
  | { type: "saved"; id: string; piece: string }
  /** A call that carried work failed, or its reply was dropped. */
  | { type: "unanswered" }
  | { type: "cutOff" }
  /** By one of the limits of hosted Cloudflare. */
  | { type: "refused"; limit: string; what: string }
  | { type: "logged"; code: string; message: string };

/** `by` names the process. */
export type Line = Event & { by: string; at: number };

/** Returns only once the event is where a `kill -9` cannot take it. */
export type Note = (event: Event) => void;

/** Each line starts with a break, so that one torn by a kill does not spoil the next. */
export function lineOf(event: Event, by: string): string {
  return `\n${JSON.stringify({ ...event, by, at: Date.now() })}`;
}
