import type { Place, Settings } from "../contenders/contender.ts";

export const STEPS = 10;

/** One workflow library, open on an empty database. */
export interface Engine {
  /** Starts a run for each input, and resolves to a function that ends whatever runs them. */
  start(inputs: number[]): Promise<() => Promise<unknown>>;
  /** Selects a row for each run that the database does not show as succeeded. */
  unfinished: string;
  close(): Promise<unknown>;
}

/** Each run passes its input through `STEPS` steps in turn, each of which is `work`. */
export type OpenEngine = (
  place: Place,
  settings: Settings,
  work: (n: number) => number,
) => Promise<Engine>;
