// The public types of output, logs and channels.
import type { Duration } from "../support/duration.ts";
import type { LogFields, Logger } from "../support/log.ts";

export interface Chunk<Value = unknown> {
  value: Value;
  /** Rises from chunk to chunk, maybe by more than one. To resume, pass it as `after`. */
  offset: number;
}

export interface OutputChunk<Value = unknown> extends Chunk<Value> {
  /** The step's attempt, or outside steps the job's. */
  attempt: number;
  /** The name of the step that emitted it. */
  step?: string;
  /** The same for all that one step emits, or that the handler emits between two steps. */
  part: string;
  /** Its part is being run again. Drop the earlier chunks of that part. */
  startsOver?: true;
}

export interface LogLine {
  level: keyof Logger;
  message: string;
  fields: LogFields;
  /** In ISO 8601. */
  at: string;
}

export interface LogChunk extends Omit<OutputChunk<LogLine>, "part" | "startsOver"> {}

export interface ChannelChunk<Value = unknown> extends Chunk<Value> {
  /** Chunks between `after` and this one may have expired unread. */
  missed?: true;
}

export interface ReadOptions {
  /** The offset of the last chunk seen. Default: start at the first. */
  after?: number;
  /** Ends the reading, with no error. */
  signal?: AbortSignal;
  /** With `false`, it ends after what is stored now. */
  follow?: boolean;
}

export interface ListenOptions extends Omit<ReadOptions, "after"> {
  /** The offset of the last chunk seen, or `"latest"` for new chunks only. Default: all that are kept. */
  after?: number | "latest";
}

export interface ChannelOptions {
  /** How long what this object publishes is kept, from `"1m"`. Default `"1d"`. */
  keepFor?: Duration;
}

export interface ChannelPublishOptions {
  /** While a chunk with this key is kept, publishing another adds nothing and gives the first's offset. */
  idempotencyKey?: string;
}

export interface ChannelWriter<Value = unknown> {
  /** Resolves once it is stored. Calls on one object are stored in order, and may share a write. */
  publish(value: Value, options?: ChannelPublishOptions): Promise<{ offset: number }>;
}

export interface Channel<Value = unknown> extends ChannelWriter<Value> {
  /** Gives each chunk once, in order, until `signal` aborts or the loop is left. */
  listen(options?: ListenOptions): AsyncIterableIterator<ChannelChunk<Value>>;
}
