import { invalidOption } from "../../core/support/check.ts";
import { within } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { Runtime } from "../../engine/consumers.ts";
import type { AuditEvent, AuditOption, Undated } from "./events.ts";

/** Never rejects. */
export type Trail = (events: Undated<AuditEvent>[]) => Promise<void>;

// Waited for, since Workers drop what outlives a request, but well within a store call's own time limit.
const LONGEST_WAIT = 2 * SECOND;

export function checkAudit(audit: AuditOption = false): AuditOption {
  if (typeof audit === "boolean" || typeof audit === "function") return audit;
  throw invalidOption("audit", "true, or a function that takes a list of events", audit);
}

export function trailFor(runtime: Runtime, audit: Exclude<AuditOption, false>): Trail {
  const { clock, log } = runtime;
  return async (undated) => {
    if (audit === true) {
      for (const event of undated) log.info("Audit", event);
    } else if (undated.length > 0) {
      const at = new Date(clock.now());
      const events = undated.map((event): AuditEvent => ({ ...event, at }));
      await within(
        clock,
        LONGEST_WAIT,
        runtime.notify("audit", () => audit(events)),
        () => {},
      );
    }
  };
}
