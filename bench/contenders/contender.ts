export interface Input {
  n: number;
}

/** Where a queue keeps its jobs. */
export interface Place {
  url: string;
  /** The same database with no delay in front, for set-up and checks. */
  directUrl: string;
  synchronous?: "full" | "normal";
}

export type Settings = Record<string, number>;

/** One queue library, open on an empty database. */
export interface Entry {
  enqueue(inputs: Input[]): Promise<void>;
  /** Starts running jobs, and resolves to a function that stops it. */
  consume(handle: (input: Input) => void): Promise<() => Promise<unknown>>;
  /** Asks the database whether every job's ack is stored. */
  isSettled(): Promise<boolean>;
  /** How many calls the last `consume` made to its store, where that is known. */
  storeCalls?(): number;
  close(): Promise<unknown>;
}

export type Open = (place: Place, settings: Settings) => Promise<Entry>;

/** Sends `chunk` items to a call, with `parallel` calls in flight. */
export async function inChunks<T>(
  items: readonly T[],
  { chunk = 5000, parallel = 2 }: Settings,
  send: (items: T[]) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const sender = async (): Promise<void> => {
    while (next < items.length) {
      next += chunk;
      await send(items.slice(next - chunk, next));
    }
  };
  await Promise.all(Array.from({ length: parallel }, sender));
}
