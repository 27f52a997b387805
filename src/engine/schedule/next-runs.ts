import { parseMoment } from "../../core/job/fields.ts";
import { checkInteger, checkOptions } from "../../core/support/check.ts";
import { SCHEDULE_OPTIONS, type ScheduleOptions } from "./definition.ts";
import { resolveTiming, slotsAfter, type TimingOptions } from "./timing.ts";

export interface NextRunsOptions extends Pick<TimingOptions, "timezone"> {
  /** Default: now. */
  after?: Date | number | string;
  /** From 1 to 1,000. Default 5. */
  count?: number;
}

/** When a cron expression, or a schedule, would next run. */
export function nextRuns(
  when: string | Partial<ScheduleOptions>,
  options: NextRunsOptions = {},
): Date[] {
  checkOptions(options, ["timezone", "after", "count"], "nextRuns()");
  const given: TimingOptions = when && typeof when === "object" ? when : { cron: when };
  checkOptions(
    given,
    [...SCHEDULE_OPTIONS, "paused", "declared", "nextRunAt", "lastRunAt"],
    "A schedule",
  );
  const timing = resolveTiming(
    { ...given, timezone: options.timezone ?? given.timezone },
    "nextRuns(): ",
  );
  const after = parseMoment(options.after ?? Date.now(), "after");
  const count = checkInteger(options.count ?? 5, "count", 1, 1000);
  return slotsAfter(timing, after, count).map((slot) => new Date(slot));
}
