import { type Command, Option } from "commander";
import type { Enqueued } from "../../core/job/enqueue-options.ts";
import { show } from "../../core/support/check.ts";
import { formatDuration } from "../../core/support/duration.ts";
import type { Sent } from "../../core/support/sent.ts";
import type { SchedulePage } from "../../engine/schedule/schedules.ts";
import type { Schedule } from "../../engine/schedule/view.ts";
import { segment } from "../api.ts";
import { duration, examples, integer, jsonArgument, nonEmpty } from "../arguments.ts";
import { usageError } from "../failure.ts";
import type { Session } from "../session.ts";
import { fromNow, jsonLines, moment, section, state } from "../terminal/format.ts";
import { facts, table } from "../terminal/table.ts";
import { type Line, toned } from "../terminal/terminal.ts";

const pathOf = (name: string): string => `/schedules/${segment(name)}`;

export function addSchedules(program: Command, session: Session): void {
  const schedules = program
    .command("schedules")
    .description("list schedules with their next runs, and change them");
  examples(
    schedules,
    "millrace schedules",
    `millrace schedules set nightly report '{"days":1}' --cron "0 3 * * *" --timezone Europe/Berlin`,
    "millrace schedules run nightly",
  );
  const one = (verb: string, about: string): Command =>
    schedules.command(verb).description(about).argument("<name>", "the schedule's name");
  const showOne = (schedule: Sent<Schedule>): void =>
    session.terminal.show(schedule, describe(schedule));

  schedules
    .command("list", { isDefault: true })
    .description("list them (the default)")
    .option("-q, --queue <name>", "only this queue's", nonEmpty)
    .allowExcessArguments()
    .action(({ queue }, { args: [stray] }: Command) => {
      if (stray === undefined) return list(session, queue);
      throw usageError(`Unknown command ${show(stray)}. See "millrace schedules --help".`);
    });
  one("get", "show one").action(async (name: string) =>
    showOne(await (await session.api()).get<Schedule>(pathOf(name))),
  );
  one("set", "create or replace one")
    .argument("<job>", "the name of the job to run")
    .argument("[json]", "the job's input")
    .option("--cron <expression>", 'such as "0 3 * * *" or @daily')
    .option("--timezone <zone>", "for --cron (default: UTC)")
    .addOption(
      new Option("--every <duration>", "such as 15m").argParser(duration).conflicts("cron"),
    )
    .option("-q, --queue <name>", "the job's queue", nonEmpty)
    .option("--priority <number>", "lower runs first", integer)
    .addOption(
      new Option("--missed <which>", "the missed runs to make up (default: latest)").choices([
        "latest",
        "all",
        "skip",
      ]),
    )
    .addOption(
      new Option("--overlap <rule>", "while the last run is unfinished (default: allow)").choices([
        "allow",
        "skip",
      ]),
    )
    .action(async (name: string, job: string, json: string | undefined, options) => {
      if ((options.cron ?? options.every) === undefined)
        throw usageError("Give --cron or --every.");
      const body = { ...options, job, input: await jsonArgument(json, "input") };
      const api = await session.api({ creates: true, usesModule: true });
      showOne(await api.send<Schedule>("PUT", pathOf(name), { body, isUnsafe: true }));
    });
  for (const [verb, about] of Object.entries({
    pause: "stop one from making jobs",
    resume: "go on from its next run",
  })) {
    one(verb, about).action(async (name: string) =>
      showOne(
        await (await session.api()).send<Schedule>("POST", `${pathOf(name)}/${verb}`, {
          isUnsafe: true,
        }),
      ),
    );
  }
  one("run", "enqueue its job now, and print the id").action(async (name: string) => {
    const job = await (await session.api()).send<Enqueued>("POST", `${pathOf(name)}/run`, {
      isUnsafe: true,
    });
    session.terminal.show(job, [String(job.id)]);
  });
  one("remove", "delete one; the jobs that it made stay").action(async (name: string) => {
    const api = await session.api();
    const { declared } = await api.get<Schedule>(pathOf(name));
    await session.confirm(`delete the schedule ${show(name)} in ${api.location}`);
    await api.send("DELETE", pathOf(name), { isUnsafe: true });
    session.terminal.show({ name, removed: true }, [`Removed ${name}.`]);
    if (declared)
      session.terminal.warn(
        "Code declares it, so the next sweep brings it back. Pause it, or take it out of the code.",
      );
  });
}

async function list(session: Session, queue: string | undefined): Promise<void> {
  const api = await session.api();
  const schedules: Sent<Schedule>[] = [];
  for (let cursor: string | null | undefined; cursor !== null; ) {
    const page: Sent<SchedulePage> = await api.get<SchedulePage>("/schedules", {
      queue,
      cursor,
      limit: 200,
    });
    schedules.push(...page.schedules);
    cursor = page.cursor;
  }
  const rows = schedules.map((each) => [
    each.name,
    each.job,
    each.queue,
    timing(each),
    each.paused ? state("paused") : fromNow(each.nextRunAt),
    fromNow(each.lastRunAt) || toned("dim", "never"),
  ]);
  const ifNone = 'No schedules. Declare them in code, or add one with "millrace schedules set".';
  session.terminal.show(
    { schedules },
    rows.length > 0 ? table(["NAME", "JOB", "QUEUE", "RUNS", "NEXT", "LAST"], rows) : [ifNone],
  );
}

function timing({ cron, timezone, every, sun }: Sent<Schedule>): string {
  if (sun) return `${sun.event} at ${sun.latitude}, ${sun.longitude}`;
  return every ? `every ${formatDuration(Number(every))}` : `${cron} (${timezone ?? "UTC"})`;
}

function describe(schedule: Sent<Schedule>): Line[] {
  return [
    ...facts([
      ["Schedule", toned("bold", schedule.name)],
      ["Job", schedule.job],
      ["Queue", schedule.queue],
      ["Runs", timing(schedule)],
      ["Next run", schedule.paused ? state("paused") : moment(schedule.nextRunAt)],
      ["Last run", moment(schedule.lastRunAt)],
      ["Missed runs", schedule.missed],
      ["Overlap", schedule.overlap],
      ["Declared", schedule.declared && "in code"],
    ]),
    ...section("Input", schedule.input === undefined ? [] : jsonLines(schedule.input)),
  ];
}
