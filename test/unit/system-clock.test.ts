import { afterEach, expect, test, vi } from "vitest";
import { systemClock, wallTime } from "../../src/core/support/clock.ts";
import { EarliestTimer } from "../../src/core/support/earliest-timer.ts";

const HOUR = 3_600_000;

afterEach(() => void vi.useRealTimers());

test.each([HOUR, -HOUR])("stepping the date by %i ms moves only the wall time", (by) => {
  vi.useFakeTimers({ toFake: ["Date", "performance"] });
  const [now, date] = [systemClock.now(), Date.now()];
  vi.setSystemTime(date + by);
  expect([systemClock.now(), wallTime(systemClock)]).toEqual([now, date + by]);
});

test.each([[["Date"]], [["Date", "performance"]], [[]]])(
  "a deadline passes under fake timers that also replace %j",
  (others) => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", ...others] });
    const deadline = systemClock.now() + 2000;
    const firedAt = [];
    new EarliestTimer(systemClock, () => firedAt.push(systemClock.now())).fireBy(deadline);
    vi.advanceTimersByTime(2000);
    expect(firedAt[0]).toBeGreaterThanOrEqual(deadline - 1);
  },
);
