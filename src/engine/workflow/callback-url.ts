// `ctx.callbackUrl`: a step that makes URLs which signal its own job.
import type { CallbackOptions } from "../../core/job/callback-types.ts";
import { parseDelay } from "../../core/job/fields.ts";
import { newToken } from "../../core/job/id.ts";
import { checkSignal } from "../../core/job/signals.ts";
import {
  checkFlag,
  checkOptions,
  checkText,
  invalidOption,
  isRecord,
} from "../../core/support/check.ts";
import { DAY } from "../../core/support/duration.ts";
import { encodeValue } from "../../core/values/json.ts";
import { noteOf } from "../../producer/journal/notes.ts";
import type { Entry } from "../../store/journal.ts";
import { type Callback, callbackPath, newSecret, noteNameOf } from "../journal/callbacks.ts";
import type { Run, StepHandle } from "./run.ts";

export type GivenCallback = CallbackOptions & { choices?: Record<string, unknown> };

interface CallbackSpec extends Pick<Callback, "signal" | "title" | "isReusable"> {
  expiresIn: number;
  choices: NonNullable<Callback["choice"]>[] | undefined;
}

const MOST_CHOICES = 20;
const LONGEST_CHOICE = 4096;

export function checkCallback(signal: string, options: GivenCallback): CallbackSpec {
  checkOptions(options, ["expiresIn", "title", "reusable", "choices"], "ctx.callbackUrl()");
  const { expiresIn = 7 * DAY, title, reusable, choices } = options;
  return {
    signal,
    expiresIn: parseDelay(expiresIn, "expiresIn", 1),
    title: title === undefined ? undefined : checkText(title, "title", 200),
    isReusable: checkFlag(reusable, "reusable"),
    choices: choices === undefined ? undefined : checkChoices(choices),
  };
}

function checkChoices(choices: unknown): CallbackSpec["choices"] {
  const given = isRecord(choices) ? Object.entries(choices) : [];
  if (given.length === 0 || given.length > MOST_CHOICES) {
    const expected = `an object of 1 to ${MOST_CHOICES} values, such as { Approve: true, Reject: false }`;
    throw invalidOption("choices", expected, choices);
  }
  return given.map(([label, each]) => {
    const value = encodeValue(each, "signal");
    if ((value?.length ?? 0) > LONGEST_CHOICE)
      throw invalidOption("A choice's value", `at most ${LONGEST_CHOICE} characters as JSON`, each);
    return { label: checkText(label, "A choice's name", 100), value };
  });
}

/** Missing configuration fails only the attempt, so that a deploy can mend it. */
export function startCallback(run: Run, handle: StepHandle, spec: CallbackSpec): void {
  const make = async (): Promise<void> => {
    const { host } = run;
    const { expiresIn, choices, ...rest } = spec;
    const base = host.deps.publicUrl();
    const common = { ...rest, expiresAt: host.now() + expiresIn, identity: `used ${newToken()}` };
    const notes: Entry[] = [];
    const urlFor = async (choice?: Callback["choice"]): Promise<string> => {
      if (choice) await checkSignal(host.spec, spec.signal, choice.value);
      const secret = newSecret();
      notes.push(noteOf(await noteNameOf(secret), { ...common, choice } satisfies Callback));
      return base + callbackPath(host.job.id, secret);
    };
    const urls = choices
      ? Object.fromEntries(
          await Promise.all(choices.map(async (choice) => [choice.label, await urlFor(choice)])),
        )
      : await urlFor();
    const value = JSON.stringify({ expiresAt: new Date(common.expiresAt) });
    await handle.write(
      { end: "succeeded", attempts: 1, urls, callback: common.identity },
      { value, notes },
    );
  };
  run.keepBusyUntil(make());
}
