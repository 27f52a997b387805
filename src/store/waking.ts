export interface Listener {
  /** A job of this queue may be due sooner than its consumers think. */
  onWake(queue: string): void;
  /** Nothing more will be heard. Not called once the subscription has been closed. */
  onLost(cause: unknown): void;
}

export interface Subscription {
  close(): Promise<void>;
}

/** What helps a host decide when to call the store. */
export interface StoreWaking {
  /** The database may be suspended between calls, so a host should not call it just to check. */
  readonly sleepsWhenIdle?: boolean;
  /** Resolves once the listener is known to hear of other clients' jobs. */
  listen?(listener: Listener): Promise<Subscription>;
}
