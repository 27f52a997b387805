// What a store may tell hosts about how and when to call it.

export interface Listener {
  /** A job of this queue may be due sooner than its consumers think. */
  onWake(queue: string): void;
  /** A job that was running has been cancelled. */
  onCancel(id: string): void;
  /** Nothing more will be heard. Not called once the subscription has been closed. */
  onLost(cause: unknown): void;
}

export interface Subscription {
  close(): Promise<void>;
}

/** What helps a host decide when and how to call the store. */
export interface StoreWaking {
  /** The database may be suspended between calls, so a host should not call it just to check. */
  readonly sleepsWhenIdle?: boolean;
  /** The Workers binding behind it, by which the clients of separate requests know that they share a database. */
  readonly binding?: object;
  /** A busy consumer goes faster with two claims under way, and `claim` honours `after`. */
  readonly overlapsClaims?: boolean;
  /**
   * Enqueues from separate callers may share a call, in any one caller's async context. `"unkeyed"` leaves
   * out jobs with a unique key or the app's idempotency key, for a store where those can wait on a lock.
   */
  readonly sharesEnqueues?: "all" | "unkeyed";
  /**
   * Each queue has a limit of its own on speed or size, so `shards` applies. Shards have names such as
   * `"emails~1"`, which `queues()` must list. Every request then names one, and the core merges the answers.
   */
  readonly usesShards?: boolean;
  /** Resolves once the listener is known to hear of other clients' jobs. */
  listen?(listener: Listener): Promise<Subscription>;
}
