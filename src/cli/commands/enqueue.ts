import { type Command, InvalidArgumentError, Option } from "commander";
import type { Enqueued } from "../../core/job/enqueue-options.ts";
import { systemClock } from "../../core/support/clock.ts";
import { formatDuration, SECOND } from "../../core/support/duration.ts";
import { isFinished, type JobUpdate } from "../../engine/watch/update.ts";
import { newCallKey } from "../../store/receipts.ts";
import { type ApiClient, jobPath } from "../api.ts";
import {
  duration,
  each,
  examples,
  integer,
  jsonArgument,
  nonEmpty,
  positive,
} from "../arguments.ts";
import { CliError, EXIT, usageError } from "../failure.ts";
import type { FileOptions } from "../files/inputs.ts";
import type { Session } from "../session.ts";
import { jsonLines } from "../terminal/format.ts";

/** A job as the API takes it, without its input. */
export interface JobFields {
  name: string;
  queue?: string;
  idempotencyKey?: string;
  tags?: string[];
}

interface EnqueueFlags extends FileOptions, Omit<JobFields, "name" | "tags"> {
  tag?: string[];
  file?: string;
  wait?: true;
  timeout?: number;
  unique?: string;
}

const LONGEST_POLL = 25 * SECOND;

export function addEnqueue(program: Command, session: Session): void {
  const command = program
    .command("enqueue")
    .summary("add a job, or one for each entry of a file")
    .description("Add a job and print its id, or add one for each entry of a file.")
    .argument("<name>", "the job's name")
    .argument("[json]", "its input")
    .option(
      "-q, --queue <name>",
      'default: the job\'s own if the service or --module knows it, else "default"',
      nonEmpty,
    )
    .option("--delay <duration>", "how long until it is due, such as 10m", duration)
    .option("--run-at <time>", "when it is due, such as 2030-01-31T09:00:00Z")
    .option("--priority <number>", "lower runs first (default: 0)", integer)
    .option("--key <key>", "what the queue's limits for each key go by")
    .option("--idempotency-key <key>", "makes the command safe to repeat")
    .addOption(
      new Option("--unique <key>", "add none while a job with this key is unfinished").conflicts(
        "file",
      ),
    )
    .option(
      "--expires-in <duration>",
      "no attempt starts later than this after it is due",
      duration,
    )
    .option("--keep-for <duration>", "how long it is kept once it has succeeded", duration)
    .option("--meta <name=value>", "a label; may be repeated", label)
    .option("--tag <tag>", "what a list finds it by; may be repeated", each)
    .addOption(
      new Option(
        "-w, --wait",
        "wait until a worker has finished it, and print its result",
      ).conflicts("file"),
    )
    .addOption(
      new Option("--timeout <duration>", "how long to wait (default: 30s)")
        .argParser(duration)
        .implies({ wait: true })
        .conflicts("file"),
    )
    .optionsGroup("From a file:")
    .option("-f, --file <path>", "a JSON array, JSON Lines or CSV; - for stdin", nonEmpty)
    .addOption(
      new Option("--format <format>", "default: by its name or its start").choices([
        "json",
        "jsonl",
        "csv",
      ]),
    )
    .option("--encoding <name>", "for a file that is not UTF-8 or UTF-16, such as windows-1252")
    .option(
      "--delimiter <character>",
      'between CSV cells, or "tab" (default: found from the file)',
      delimiter,
    )
    .option(
      "--header-line <number>",
      "the line of the CSV's column names (default: found from the file)",
      positive,
    )
    .action((name, json, options) => enqueue(session, name, json, options));
  examples(
    command,
    `millrace enqueue welcome '{"to":"ada@example.com"}' --queue emails`,
    `millrace enqueue report '{"month":"2030-01"}' --wait --timeout 5m`,
    "millrace enqueue welcome --file customers.csv",
  );
}

function label(text: string, before: Record<string, string> = {}): Record<string, string> {
  const [, name, value = ""] = /^([^=]+)=(.*)$/s.exec(text) ?? [];
  if (name) return { ...before, [name]: value };
  throw new InvalidArgumentError("Give a name and a value, as in team=billing.");
}

function delimiter(text: string): string {
  if (text === "tab" || text === "\\t") return "\t";
  if (/^[^"\r\n]$/.test(text)) return text;
  throw new InvalidArgumentError("Give one character.");
}

async function enqueue(
  session: Session,
  name: string,
  json: string | undefined,
  options: EnqueueFlags,
): Promise<void> {
  const { file, format, encoding, delimiter, headerLine, wait, timeout, unique, tag, ...flags } =
    options;
  const rest = { ...flags, tags: tag };
  const fileOptions = { format, encoding, delimiter, headerLine };
  if (file !== undefined) {
    if (json !== undefined) throw usageError("Give the input as JSON or with --file, not both.");
    const { enqueueFile } = await import("./enqueue-file.ts");
    return enqueueFile(session, { name, ...rest }, file, fileOptions);
  }
  if (Object.values(fileOptions).some((value) => value !== undefined)) {
    throw usageError("--format, --encoding, --delimiter and --header-line need --file.");
  }
  const input = await jsonArgument(json, "input");
  const api = await session.api({ creates: true, usesModule: true });
  const isUnsafe = unique !== undefined;
  const key =
    api.retriesRequests && !isUnsafe && rest.idempotencyKey === undefined
      ? newCallKey()
      : undefined;
  const body = { name, input, ...rest, unique: isUnsafe ? { key: unique } : undefined };
  const reply = await api.send<Enqueued>("POST", "/jobs", { body, key, isUnsafe });
  // With a generated key, a duplicate can only come from our own retry, so it counts as new.
  const job = { id: String(reply.id), created: reply.created || key !== undefined };
  if (!job.created)
    session.terminal.aside("A job with this key is already stored, so none was added.");
  if (wait) return awaitResult(session, api, job, timeout ?? 30 * SECOND);
  session.terminal.show(job, [job.id]);
}

async function awaitResult(
  { terminal }: Session,
  api: ApiClient,
  job: Enqueued,
  timeout: number,
): Promise<void> {
  const { id } = job;
  terminal.aside(`Waiting for job ${id}`);
  const update = await lastUpdate(api, id, timeout).catch((error: CliError) => {
    throw new CliError(
      error.code,
      `Job ${id} is stored, but the wait for it failed. ${error.message}`,
    );
  });
  const { state, result, error } = update;
  terminal.show({ ...job, ...update }, result === undefined ? [] : jsonLines(result));
  if (state === "succeeded") return;
  if (state === "cancelled") throw new CliError("cancelled", `Job ${id} was cancelled.`);
  if (state === "dead")
    throw new CliError("job_failed", `Job ${id} is dead. ${error?.name}: ${error?.message}`);
  const advice = error
    ? `Its last error was: ${error.message}`
    : '"millrace status" shows whether anything drains its queue.';
  const message = `Job ${id} is still ${state} after ${formatDuration(timeout)}, and has not been cancelled. ${advice}`;
  throw new CliError("result_timeout", message, EXIT.unfinished);
}

async function lastUpdate(api: ApiClient, id: string, timeout: number): Promise<JobUpdate> {
  for (const deadline = systemClock.now() + timeout; ; ) {
    const wait = Math.max(0, Math.min(deadline - systemClock.now(), LONGEST_POLL));
    const update = (await api.get(`${jobPath(id)}/result`, { wait }, { wait })) as JobUpdate;
    if (isFinished(update) || wait < LONGEST_POLL) return update;
  }
}
