import * as fc from "fast-check";
import { nextRuns } from "millrace";
import { expect, onTestFinished, test, vi } from "vitest";
import { lastSlotUntil, resolveTiming, slotsAfter } from "../../src/engine/schedule/timing.ts";

const runs = (when, after, count = 1, timezone = undefined) =>
  nextRuns(when, { after: new Date(after), count, timezone }).map((run) =>
    run.toISOString().slice(0, 19),
  );

test.each(["UTC", "Europe/Berlin", "America/Los_Angeles", "Australia/Lord_Howe"])(
  "on a host in %s, 02:30 in Berlin comes once on each day of 2027",
  (hostZone) => {
    vi.stubEnv("TZ", hostZone);
    onTestFinished(() => vi.unstubAllEnvs());
    expect(new Intl.DateTimeFormat().resolvedOptions().timeZone).toBe(hostZone);
    const year = runs("30 2 * * *", "2027-01-01T00:00Z", 365, "Europe/Berlin");
    expect(year).toEqual(year.toSorted());
    expect([new Set(year.map((run) => run.slice(0, 10))).size, year.at(-1)]).toEqual([
      365,
      "2027-12-31T01:30:00",
    ]);
    expect(year).toEqual(expect.arrayContaining(["2027-03-28T01:00:00", "2027-10-31T00:30:00"]));
  },
);

test.each([
  ["0 0 29 2 *", "2028-02-29T00:00:00"],
  ["@daily", "2027-01-02T00:00:00"],
  ["@DAILY[america/los_angeles]", "2027-01-01T08:00:00"],
  [" 0  9\t* feb Mon-FRI [Asia/Tokyo]", "2027-02-01T00:00:00"],
  ["*/15 * * * * *", "2027-01-01T00:00:15"],
  ["0 0 * * 0", "2027-01-03T00:00:00"],
  ["0 0 * * 7", "2027-01-03T00:00:00"],
  ["0 0 * * 1", "2027-01-04T00:00:00"],
  [{ every: "15m" }, "2027-01-01T00:15:00"],
])("after New Year 2027, %j next runs at %s", (when, expected) => {
  expect(runs(when, "2027-01-01T00:00Z")).toEqual([expected]);
});

test.each([
  ["0/15 * * * *", "0,15,30,45 * * * *"],
  ["5/20,7 1/11 * * *", "5,7,25,45 1,12,23 * * *"],
  ["10/25 0 0 2/14 * *", "10,35 0 0 2,16,30 * *"],
  ["0 0 1 feb/5 *", "0 0 1 2,7,12 *"],
  ["0 0 * * 0/3", "0 0 * * sun,wed,sat"],
  ["0 0 * * mon/2", "0 0 * * mon,wed,fri"],
  ["0 0 12 * * ?", "0 12 * * *"],
  ["0 0 12 ? * MON-FRI", "0 12 * * 1-5"],
  ["0 0 12 ? * fri#2", "0 12 * * 5#2"],
  ["0 0 12 ? * 0,3", "0 12 * * sun,wed"],
  ["0 12 ? * 1", "0 12 * * mon"],
])("%j means %j", (given, plain) => {
  expect(runs(given, "2027-01-01T00:00Z", 20)).toEqual(runs(plain, "2027-01-01T00:00Z", 20));
});

test.each([
  ["0 12 * * ? *", "AWS", "0 12 * * *"],
  ["0/15 10 ? * 2-6 *", "AWS", "0/15 10 * * mon-fri"],
  ["0 8 ? * 6L 2030", "AWS", "0 8 * * friL"],
  ["cron(0 8 ? * 3#2 *)", "AWS", "0 8 * * tue#2"],
  ["0 0 12 ? * 2", "Quartz", "0 0 12 * * mon"],
  ["0 0 12 ? * 1,7", "Quartz", "0 0 12 * * sun,sat"],
  ["0 0 12 ? * 2/2", "Quartz", "0 0 12 * * mon/2"],
  ["0 15 10 ? * 6#3 *", "Quartz", "0 15 10 * * fri#3"],
  ["H/15 * * * *", "Jenkins", "7/15 * * * *"],
])("%j is refused as from %s, and the error offers %j", (given, tool, offered) => {
  expect(() => nextRuns(given)).toThrow(tool);
  expect(() => nextRuns(given)).toThrow(`"${offered}"`);
  expect(nextRuns(offered)).toHaveLength(5);
});

const sun = (event, latitude, longitude) => ({ sun: { event, latitude, longitude } });

test.each([
  ["0 0 30 2 *", "never comes"],
  ["0 0 * *", "five fields"],
  ["0 0 0 * * * 2030", "five fields"],
  ["2030-01-01T00:00:00", "five fields"],
  ["61 * * * *", "not valid"],
  ["5,60/15 * * * *", "not valid"],
  ["0/0 * * * *", "not valid"],
  ["0 0 0/5 * *", "not valid"],
  ["0 ? * * *", 'has "?" outside'],
  ["0 0 * * L", "Saturday"],
  ["0 0 * * 1/2", '"1-6/2", or "1-7/2"'],
  ["rate(5 minutes)", "give every"],
  ["@every 5m", "give every"],
  ["CRON_TZ=Asia/Tokyo 0 9 * * *", "as timezone"],
  ["@reboot", "not valid"],
  ["@daily[Europe/Atlantis]", "IANA"],
  [{ cron: "@daily", timezone: "+02:00" }, "IANA"],
  [{ cron: "@daily[UTC]", timezone: "Europe/Paris" }, "Give one"],
  [{ every: 999 }, "between 1000 ms"],
  [{ every: "1h", timezone: "UTC" }, "only to cron"],
  [sun("noon", 0, 0), "sunrise"],
  [sun("sunset", 90, 0), "latitude"],
  [sun("sunset", 0, Number.NaN), "longitude"],
  [undefined, "exactly one"],
  [null, "cron must be text"],
  [{ cron: "@daily", timezone: "BST" }, "IANA"],
  [{ cron: "@daily", timeZone: "Asia/Tokyo" }, 'no option "timeZone"'],
  ["0 9 * * monday", "three letters"],
])("%j is refused", (when, message) => {
  expect(() => nextRuns(when)).toThrow(message);
});

test("the sun rises in London at midsummer about 03:43 UTC, and in Tromsø not until January", () => {
  expect(runs(sun("sunrise", 51.5, -0.13), "2027-06-21T00:00Z")[0]).toMatch(
    /^2027-06-21T03:4[2-4]/,
  );
  expect(runs(sun("sunrise", 69.65, 18.96), "2027-12-05T00:00Z")[0]).toMatch(/^2028-01-1[4-6]/);
});

test("outside the polar circles the sun sets once a day, and near the poles at least once a year", async () => {
  const place = [
    fc.integer({ min: -60, max: 60 }),
    fc.double({ min: -180, max: 180, noNaN: true }),
  ];
  const onceADay = fc.property(...place, (latitude, longitude) => {
    const after = Date.UTC(2027, 0, 1);
    const times = [after, ...nextRuns(sun("sunset", latitude, longitude), { after, count: 366 })];
    const hours = times.slice(1).map((time, n) => (time - times[n]) / 3_600_000);
    return hours[0] < 24.2 && hours.slice(1).every((gap) => Math.abs(gap - 24) < 0.2);
  });
  await fc.assert(onceADay, { seed: 1, numRuns: 25 });
  for (const latitude of [-89, 89]) {
    for (const event of ["sunrise", "sunset"]) {
      expect(nextRuns(sun(event, latitude, 7), { after: 0, count: 20 })).toHaveLength(20);
    }
  }
});

test("the search for the last slot agrees with walking to it, across clock changes", async () => {
  const crons = fc.constantFrom(
    "30 2 * * *",
    "*/20 * * * *",
    "*/30 1-3 * * 0",
    "0 * * * *",
    "15,45 2 * * *",
  );
  const starts = fc.constantFrom(Date.UTC(2027, 2, 27), Date.UTC(2027, 9, 30));
  const agrees = fc.property(
    crons,
    starts,
    fc.integer({ min: 0, max: 30 * 3600 }),
    (cron, start, seconds) => {
      const timing = resolveTiming({ cron, timezone: "Europe/Berlin" }, "");
      const [first] = slotsAfter(timing, start, 1);
      const until = first + seconds * 1000;
      expect(lastSlotUntil(timing, first, until)).toBe(
        slotsAfter(timing, start, 999, until).at(-1),
      );
    },
  );
  await fc.assert(agrees, { seed: 1, numRuns: 150 });
});

test.each([
  ["30 2,14 * * *", "03-28", ["01:00", "12:30"]],
  ["30 2,14 * * *", "10-31", ["00:30", "13:30"]],
  ["0,30 2 * * *", "03-28", ["01:00"]],
  ["0,30 2 * * *", "10-31", ["00:00", "00:30"]],
  ["30 2-4 * * *", "10-31", ["00:30", "02:30", "03:30"]],
  ["*/30 2 * * *", "10-31", ["00:00", "00:30", "01:00", "01:30"]],
])("in Berlin, %s runs on the clock-change day %s at %j UTC", (cron, day, times) => {
  const all = runs(cron, `2027-${day}T00:00+03:00`, 6, "Europe/Berlin");
  expect(all.filter((run) => run.includes(day)).map((run) => run.slice(11, 16))).toEqual(times);
});

test.each([
  ["America/Santiago", "0 0 * * *", "2027-09-04T12:00Z", "2027-09-05T04:00:00"],
  ["Australia/Lord_Howe", "15 2 * * *", "2027-10-02T00:00Z", "2027-10-02T15:30:00"],
  ["America/St_Johns", "0 12 * * *", "2027-01-01T00:00Z", "2027-01-01T15:30:00"],
  ["America/New_York", "30 1 * * *", "2027-11-07T05:30Z", "2027-11-08T06:30:00"],
])("in %s, %s after %s runs at %s", (zone, cron, after, expected) => {
  expect(runs(cron, after, 1, zone)).toEqual([expected]);
});
