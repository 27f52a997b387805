import type { Input, Place, Settings } from "../contenders/contender.ts";

/** One queue library with its default settings, open on an empty database, and sent one job a call. */
export interface Sender {
  enqueue(input: Input): unknown;
  /** Gives `note` the input of each job that is stored. */
  readBack(note: (input: Input) => void): Promise<unknown>;
  /** Starts a consumer with connections of its own, and resolves to a function that stops it. */
  work?(handle: (input: Input) => void): Promise<() => Promise<unknown>>;
  close(): unknown;
}

export type OpenSender = (place: Place, settings: Settings) => Promise<Sender>;

export async function openSender(name: string, place: Place, settings: Settings): Promise<Sender> {
  const { open }: { open: OpenSender } = await import(`./${name}.ts`);
  return open(place, settings);
}
