// Sends audit events to the log, or to the app's function.
import { invalidOption } from "../../core/support/check.ts";
import { type Clock, wallTime, within } from "../../core/support/clock.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import type { HookRunner } from "../../engine/hooks.ts";
import type { AuditEvent, AuditOption, Undated } from "./events.ts";

/** Never rejects. */
export type AuditTrail = (events: Undated<AuditEvent>[]) => Promise<void>;

// The app's function is awaited, since Workers drop what outlives a request. This keeps the wait
// well within a store call's time limit.
const LONGEST_WAIT = 2 * SECOND;

export function checkAudit(audit: AuditOption = false): AuditOption {
  if (typeof audit === "boolean" || typeof audit === "function") return audit;
  throw invalidOption("audit", "true, or a function that takes a list of events", audit);
}

export function createAuditTrail(
  audit: Exclude<AuditOption, false>,
  { clock, log, hooks }: { clock: Clock; log: Logger; hooks: HookRunner },
): AuditTrail {
  return async (undated) => {
    if (audit === true) {
      for (const event of undated) log.info("Audit", event);
    } else if (undated.length > 0) {
      const at = new Date(wallTime(clock));
      const events = undated.map((event): AuditEvent => ({ ...event, at }));
      await within(
        clock,
        LONGEST_WAIT,
        hooks.notify("audit", () => audit(events)),
        () => {},
      );
    }
  };
}
