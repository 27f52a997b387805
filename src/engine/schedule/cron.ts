import { Cron } from "croner";
import { MillraceError, messageOf } from "../../core/errors.ts";
import { checkText, invalidOption, show } from "../../core/support/check.ts";
import { dialectProblem } from "./cron-dialects.ts";

export interface CronTiming {
  cron: string;
  timezone: string;
}

const WITH_ZONE = /^(.*?)\s*\[([^\]]*)\]$/;
/** Of each field, from the seconds on. */
const LAST_VALUES = [59, 59, 23, 31, 12, 6];
const MOST_KEPT = 1000;
// Cached, since a Worker declares its schedules again for each request.
const parsed = new Map<string, Cron>();

/** One that `isStored` may be in another tool's dialect, which a release took and so must still run. */
export function checkCron(
  expression: unknown,
  timezone: unknown,
  where: string,
  { isStored = false } = {},
): CronTiming {
  // Replacing takes memory for each match, so text that is far too long is refused as it is.
  const isShort = typeof expression === "string" && expression.length < 10_000;
  const spaced = isShort ? expression.trim().replace(/\s+/g, " ") : expression;
  const text = checkText(spaced, `${where}cron`, 500);
  const [, cron = text, ownZone] = WITH_ZONE.exec(text) ?? [];
  const zone = checkText(ownZone ?? timezone ?? "UTC", `${where}timezone`, 100);
  if (timezone !== undefined && String(timezone).toLowerCase() !== zone.toLowerCase()) {
    const message = `${where}cron names the zone ${show(zone)}, and timezone names another. Give one.`;
    throw new MillraceError("invalid_option", message);
  }
  const problem = !isStored && dialectProblem(cron);
  if (problem) throw new MillraceError("invalid_option", `${where}cron ${show(cron)} ${problem}`);
  const timing = { cron, timezone: zone };
  cronOf(timing, where);
  return timing;
}

export function nextCronRun(timing: CronTiming, after: number): number | null {
  return cronOf(timing, "").nextRun(new Date(after))?.getTime() ?? null;
}

function cronOf(timing: CronTiming, where: string): Cron {
  const key = `${timing.cron}\n${timing.timezone}`;
  const cron = parsed.get(key) ?? parse(timing, where);
  if (parsed.size >= MOST_KEPT) parsed.clear();
  parsed.set(key, cron);
  return cron;
}

function parse({ cron, timezone }: CronTiming, where: string): Cron {
  checkZone(timezone, `${where}timezone`);
  const refusal = (why: string): MillraceError =>
    new MillraceError("invalid_option", `${where}cron ${show(cron)} ${why}`);
  // croner would also take a year, or a single date.
  if (!/^@\w+$|^[^\s:]+( [^\s:]+){4,5}$/.test(cron)) {
    throw refusal(
      'must be five fields (minute, hour, day, month, weekday), six with seconds first, or a name such as "@daily".',
    );
  }
  let result: Cron;
  try {
    // Without this rule, croner runs a list of times of day twice or not at all when the clocks change.
    result = new Cron(withEnds(cron), { timezone, fixedTimeRule: "no-wildcard" });
  } catch (cause) {
    const hint =
      /[a-z]{4}/i.test(cron) && !cron.startsWith("@")
        ? ' Names have three letters, as in "mon".'
        : "";
    throw refusal(`is not valid: ${messageOf(cause).replace(/^CronPattern: /, "")}${hint}`);
  }
  if (result.nextRun(new Date(0))) return result;
  throw refusal("names a day that never comes.");
}

/** Turns `5/15` into `5-59/15`, which croner checks more strictly than it would the first. */
function withEnds(cron: string): string {
  const fields = cron.split(" ");
  const lasts = LAST_VALUES.slice(-fields.length);
  return fields
    .map((field, index) => field.replace(/(?<=^|,)(\d+|[a-z]{3})\//gi, `$1-${lasts[index]}/`))
    .join(" ");
}

function checkZone(timeZone: string, what: string): void {
  try {
    // Hosts differ on offsets and abbreviations, and take "BST" for Bangladesh.
    if (/\/|^(utc|gmt)$/i.test(timeZone)) return void new Intl.DateTimeFormat("en", { timeZone });
  } catch {}
  throw invalidOption(what, 'an IANA time zone, such as "Europe/Berlin" or "UTC"', timeZone);
}
