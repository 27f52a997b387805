// Short named texts that the core keeps with a queue, such as its SQS attributes.

export interface QueueValue {
  queue: string;
  name: string;
  value: string;
}

export interface QueueValueWrite {
  name: string;
  /** The write applies only if this is the value now or, if `null`, there is none. */
  from: string | null;
  to: string;
  /** How long the value lasts. Default: for ever. */
  keepFor?: number;
}

export interface QueueValuesRequest {
  /** Always given with `writes`, and to a store that `usesShards`. Without it, every queue's are read. */
  queue?: string;
  names: readonly string[];
  /** No two have the same name. */
  writes?: readonly QueueValueWrite[];
}

export interface StoreQueueValues {
  /** Applies the writes, and then returns the values that have these names, in any order. */
  queueValues?(request: QueueValuesRequest): Promise<QueueValue[]>;
}
