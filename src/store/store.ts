// The whole contract that a store implements.

import { MillraceError } from "../core/errors.ts";
import { hasMethods, invalidOption } from "../core/support/check.ts";
import type { StoreAdmin } from "./admin.ts";
import type { StoreBulk } from "./bulk.ts";
import type { StoreInspection } from "./inspect.ts";
import type { StoreJoining } from "./joining.ts";
import type { StoreJournal } from "./journal.ts";
import type { StoreLosses } from "./losses.ts";
import type { StoreMetrics } from "./metrics.ts";
import type { StoreQueue } from "./queue.ts";
import type { StoreQueueValues } from "./queue-values.ts";
import type { StoreReceipts } from "./receipts.ts";
import type { StoreSchedules } from "./schedules.ts";
import type { StoreStreams } from "./streams.ts";
import type { StoreSubscriptions } from "./subscriptions.ts";
import type { StoreTransfer } from "./transfer.ts";
import type { StoreVisibility } from "./visibility.ts";
import type { StoreWaking } from "./waking.ts";

export interface StoreLifecycle {
  /** Brings the schema up to date. Safe when many clients call it at once. */
  migrate(): Promise<void>;
  /** Releases what the store opened itself. A client that was handed to it stays open. */
  close(): Promise<void>;
}

/** Where jobs are kept. `storeConformance` from `millrace/testing` defines the behaviour. */
export interface Store
  extends StoreQueue,
    StoreJournal,
    StoreBulk,
    StoreLosses,
    StoreVisibility,
    StoreQueueValues,
    StoreAdmin,
    StoreMetrics,
    StoreSchedules,
    StoreSubscriptions,
    StoreStreams,
    StoreTransfer,
    StoreInspection,
    StoreLifecycle,
    StoreReceipts,
    StoreJoining,
    StoreWaking {}

export function checkStore(store: Store, option = "store"): Store {
  if (hasMethods<Store>(store, "enqueue", "claim")) return store;
  throw invalidOption(option, 'a store, such as sqlite("file:jobs.db")', store);
}

/** Refuses `feature` on a store that lacks the optional `member`. */
export function requireFeature(store: Store, member: keyof Store, feature: string): void {
  if (store[member]) return;
  const message = `This store cannot serve ${feature}, since it has no ${member}. Upgrade it, or use one of Millrace's own.`;
  throw new MillraceError("invalid_option", message);
}
