// Turns the signatures of a Celery chain into the links that the built-in chain job runs.
import { checkAgainst } from "../../core/job/input.ts";
import type { ChildOptions } from "../../core/job/step-types.ts";
import { isRecord, show } from "../../core/support/check.ts";
import { SECOND } from "../../core/support/duration.ts";
import type { ChainLink } from "../../engine/flow/chain-job.ts";
import { toNewJob } from "../../producer/new-job.ts";
import { withTarget } from "../http/submit.ts";
import type { SqsCall } from "../sqs/action.ts";
import { type Arguments, inputOf } from "./arguments.ts";
import { toPlain } from "./json.ts";
import { labelsOf } from "./labels.ts";
import {
  inputHolding,
  MESSAGE_KEY,
  newMessage,
  refusal,
  type Signature,
  type Task,
  timeOf,
} from "./message.ts";
import {
  type CelerySettings,
  celeryNameOf,
  checkCeleryQueue,
  isForCelery,
  refuseCallbacks,
  sqsNameOf,
} from "./routing.ts";

interface Origin {
  call: SqsCall;
  settings: CelerySettings;
  /** The first task, and the queue that it was sent to. */
  task: Task;
  queue: string;
}

/** The links end at the first Python task, whose worker sends the rest of the chain on. */
export async function linksAfter(origin: Origin): Promise<ChainLink[]> {
  const { call, task } = origin;
  const links: ChainLink[] = [];
  const rest = [...task.chain];
  let parentId = task.headers.id;
  for (let next = rest.pop(); next; next = rest.pop()) {
    if (next.subtask_type) {
      throw refusal(
        `A ${next.subtask_type} cannot follow a Millrace job in a chain. Use a Millrace flow, or start it from a Python task.`,
      );
    }
    const id = next.options.task_id ?? crypto.randomUUID();
    const link = isForCelery(call, next.task)
      ? pythonLink(origin, next, { id, parentId, rest: rest.splice(0) })
      : jobLink(call, next, id);
    links.push(await checkLink(call, link));
    parentId = id;
  }
  return links;
}

/** Refuses now what would otherwise fail only once the links before it had run. */
export async function checkLink({ runtime }: SqsCall, link: ChainLink): Promise<ChainLink> {
  const { job: name, input, options, resultAt, isMessage } = link;
  toNewJob({ name, input, options: { ...options, queue: options.queue ?? "" } }, runtime.router);
  const spec = runtime.specs.get(name);
  if (spec && !resultAt && !isMessage) await checkAgainst(spec, input, options.tags);
  return link;
}

function argumentsWithRoom({ args, kwargs, immutable }: Signature): Arguments {
  return { args: immutable ? args : [null, ...args], kwargs };
}

function jobLink(call: SqsCall, signature: Signature, id: string): ChainLink {
  const { task: job, options: given, immutable } = signature;
  refuseCallbacks(job, { link: given.link, link_error: given.link_error, chord: given.chord });
  const { input, firstAt } = inputOf(toPlain(argumentsWithRoom(signature)) as Arguments);
  const options = withTarget(call, job, { ...timingOf(signature), ...labelsOf(id) }, "task");
  return { job, input, options, resultAt: immutable ? undefined : firstAt };
}

function pythonLink(
  { call, settings, task, queue: sentTo }: Origin,
  signature: Signature,
  { id, parentId, rest }: { id: string; parentId: string; rest: Signature[] },
): ChainLink {
  const { task: job, options: given, immutable } = signature;
  const queue = given.queue ? sqsNameOf(settings, given.queue) : sentTo;
  const own = { queue, ...timingOf(signature), ...labelsOf(id, rest) };
  const options = withTarget(call, job, own, "task");
  checkCeleryQueue(call, job, queue);
  const headers = {
    task: job,
    id,
    root_id: task.headers.root_id ?? task.headers.id,
    parent_id: parentId,
    group: given.group_id,
    group_index: given.group_index,
    shadow: given.shadow,
    timelimit: [given.time_limit ?? null, given.soft_time_limit ?? null],
    ignore_result: given.ignore_result ?? false,
    ...(isRecord(given.headers) && given.headers),
  };
  const listOf = (value: unknown): unknown[] | null => (value ? [value].flat() : null);
  const message = newMessage(headers, argumentsWithRoom(signature), celeryNameOf(settings, queue), {
    callbacks: listOf(given.link),
    errbacks: listOf(given.link_error),
    chord: given.chord ?? null,
    chain: rest,
  });
  const resultAt = immutable ? undefined : [MESSAGE_KEY, "body", 0, 0];
  return { job, input: inputHolding(message), options, resultAt, isMessage: true };
}

/** Celery counts a link's seconds from when the link before it ends. */
function timingOf({ task, options }: Signature): ChildOptions {
  const [countdown, eta, expires] = [options.countdown, options.eta, options.expires].map((each) =>
    toPlain(each ?? undefined),
  );
  if (countdown !== undefined && typeof countdown !== "number")
    throw refusal(`The countdown of task ${show(task)} must be a number.`);
  const delay = countdown ? Math.max(0, Math.round(countdown * SECOND)) : undefined;
  const start = delay === undefined ? { runAt: timeOf(eta, "eta") } : { delay };
  if (typeof expires !== "number") return { ...start, expiresAt: timeOf(expires, "expires") };
  return { ...start, expiresIn: Math.max(1, Math.round(expires * SECOND) - (delay ?? 0)) };
}
