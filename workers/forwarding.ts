// The alarm of the consumer object that producers wake when they have used the fallback.
import { sleep } from "../src/core/support/clock.ts";
import { SECOND } from "../src/core/support/duration.ts";
import { type DrainBudget, resolveLimits } from "../src/engine/drain/options.ts";
import type { Runtime } from "../src/mill.ts";

const RETRY_AFTER = 5 * SECOND;

/** Resolves to how long until the next alarm, or to `null` for none. */
export async function forwardForOneAlarm(
  runtime: Runtime,
  budget: DrainBudget,
): Promise<number | null> {
  const { forwarder, log, clock } = runtime;
  try {
    if (!forwarder) {
      log.error(
        "A producer has put jobs in a fallback, and this Worker has none, so they will not run. " +
          "Give defineWorker() the same fallback.",
      );
      return null;
    }
    const { more, fault } = await forwarder.forward({ maxStoreCalls: resolveLimits(budget).calls });
    if (!fault) return more ? 0 : null;
    // Every enqueue of an outage wakes this object, and each would otherwise try the store.
    await sleep(clock, SECOND);
    return RETRY_AFTER;
  } finally {
    await runtime.close();
  }
}
