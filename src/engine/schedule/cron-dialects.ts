// Recognises the cron expressions of other tools, and says what to write in their place.

const DAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"];
/** The number of a day, as opposed to a step or the 2 of `5#2`. */
const DAY_NUMBER = /(?<![\d#/])\d+/g;
const YEAR = /\b(19|20|21)\d\d\b/;

/** Why an expression, with single spaces, cannot be read as its author meant it. */
export function dialectProblem(cron: string): string | undefined {
  const inner = /^cron\((.*)\)$/i.exec(cron)?.[1]?.trim().split(" ");
  if (inner) return fromAws(inner);
  if (/^(rate\(|@every\b)/i.test(cron))
    return 'is an interval. In place of cron, give every, as in every: "5m".';
  if (/^(CRON_)?TZ=/i.test(cron)) return "starts with a zone. Give that as timezone.";
  const fields = cron.split(" ");
  if (fields.some((field) => /(^|,)H($|[,/(])/i.test(field)))
    return 'has Jenkins\'s "H", which picks a time for you. Write a number, as in "7 * * * *" or "7/15 * * * *".';
  if (fields.length === 7) return fromQuartz(fields);
  if (fields.length !== 5 && fields.length !== 6) return undefined;
  const [day, month, weekday = ""] = fields.slice(-3);
  if (fields.length === 6) {
    if (fields[2] === "?" || month === "?" || YEAR.test(weekday)) return fromAws(fields);
    // Quartz has no day 0, so an expression with one is numbered as ours are.
    const numbers = weekday.match(DAY_NUMBER)?.map(Number) ?? [];
    if (day === "?" && numbers.length > 0 && !numbers.includes(0)) {
      return (
        "may be Quartz's, where weekday 1 is Sunday. Here it is Monday. If so, write " +
        `${spell([...fields.slice(0, 5), named(weekday)])}, and if not, put "*" for "?".`
      );
    }
  }
  if ([...fields.slice(0, -3), month].some((field) => field?.includes("?")))
    return 'has "?" outside the day and the weekday. Write a number, or "*" for every value.';
  if (/^L$/i.test(weekday))
    return 'has "L" for a weekday, which in Quartz and Cloudflare is Saturday. Write "sat", or "satL" for the month\'s last.';
  return openEndedWeekdays(weekday);
}

function fromAws(fields: readonly string[]): string {
  const ours = [...fields.slice(0, 4), named(fields[4] ?? "*")];
  return (
    "looks like AWS's, which ends in a year. Here six fields start with seconds. " +
    `Write ${spell(ours)}${noYears(fields[5])}`
  );
}

function fromQuartz(fields: readonly string[]): string {
  const ours = [...fields.slice(0, 5), named(fields[5] as string)];
  return (
    "looks like Quartz's, which ends in a year. It must be five fields, or six with seconds first. " +
    `Write ${spell(ours)}${noYears(fields[6])}`
  );
}

function noYears(year = "*"): string {
  return year === "*" ? "." : ", which runs in every year.";
}

/** Some tools end the week at 6 and some at 7, so they differ on whether `1/2` reaches Sunday. */
function openEndedWeekdays(weekday: string): string | undefined {
  for (const part of weekday.split(",")) {
    const [, from, step] = /^([1-6])\/(\d+)$/.exec(part) ?? [];
    if (from && (7 - Number(from)) % Number(step) === 0)
      return `has the weekdays "${part}", which tools read differently. Write "${from}-6/${step}", or "${from}-7/${step}" to take in Sunday.`;
  }
  return undefined;
}

/** Turns weekdays that count from Sunday as 1 into names. */
function named(weekday: string): string {
  if (/^L$/i.test(weekday)) return "sat";
  return weekday.replace(DAY_NUMBER, (number) => DAYS[Number(number) - 1] ?? number);
}

function spell(fields: readonly string[]): string {
  return JSON.stringify(fields.join(" ").replaceAll("?", "*"));
}
