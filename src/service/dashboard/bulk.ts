// The bulk actions: on chosen jobs one by one, or on a slice of those that match a filter.
import { isMillraceError } from "../../core/errors.ts";
import type { JobState } from "../../core/job/state.ts";
import { counted, number } from "../../core/support/words.ts";
import type { BulkResult } from "../../producer/control/bulk.ts";
import { REVIVABLE_STATES } from "../../store/admin.ts";
import { invalidRequest, statusOf } from "../http/problems.ts";
import type { ApiRequest } from "./api.ts";
import type { FlashMessage } from "./flash.ts";
import { filterIn } from "./job-filter.ts";
import { type Fields, jsonIn, type View } from "./view.ts";

interface BulkAction {
  verb: string;
  done: string;
  /** The states that it applies to, and what to call a job in one of them. */
  states: readonly JobState[];
  which: string;
  effect: string;
  /** Beside the filter. */
  body(form: Fields): object;
  /** The operation for one job. */
  single: string;
  request(form: Fields): ApiRequest;
}

const UNFINISHED = ["running", "waiting", "scheduled", "ready"] as const;

const signalIn = ({ signal, value, token }: Fields): object => ({
  name: signal ?? "",
  value: jsonIn(value, "The value"),
  idempotencyKey: token,
});

/** By the API's operation for a filter. */
export const BULK = {
  retryJobs: {
    verb: "Retry",
    done: "Retried",
    states: REVIVABLE_STATES,
    which: "dead or cancelled",
    effect: "They run again at once, with fresh attempts.",
    body: () => ({}),
    single: "retryJob",
    request: () => ({}),
  },
  signalJobs: {
    verb: "Signal",
    done: "Signalled",
    states: UNFINISHED,
    which: "unfinished",
    effect: "Each keeps the signal until it waits for one of that name.",
    body: signalIn,
    single: "signalJob",
    request: (form) => ({ body: signalIn(form) }),
  },
  cancelJobs: {
    verb: "Cancel",
    done: "Cancelled",
    states: UNFINISHED,
    which: "unfinished",
    effect: "Their children are cancelled too. You can retry them later.",
    body: ({ undo }) => ({ undo: undo ? true : undefined }),
    single: "cancelJob",
    request: ({ undo }) => ({ query: { undo } }),
  },
} satisfies Record<string, BulkAction>;

export type BulkName = keyof typeof BULK;

/** A page of the list. */
const MOST_CHOSEN = 50;

export function chosenIn({ ids }: Fields): string[] {
  const chosen = [...new Set(ids?.split(" ", MOST_CHOSEN + 1))];
  if (chosen.length > MOST_CHOSEN) throw invalidRequest(`Choose at most ${MOST_CHOSEN} jobs.`);
  return chosen;
}

export interface BulkOutcome extends BulkResult {
  /** Chosen jobs that it did not apply to. */
  skipped?: number;
  /** What stopped it, after some of the chosen jobs were done. */
  problem?: string;
}

/** `count` includes the earlier slices of the same confirmation. */
export async function performBulk(
  { api }: View,
  name: BulkName,
  form: Fields,
): Promise<BulkOutcome> {
  const action: BulkAction = BULK[name];
  const ids = chosenIn(form);
  if (ids.length === 0) {
    const body = { filter: filterIn(form), ...action.body(form) };
    const { count, more } = await api.call<BulkResult>(name, { body });
    return { count: count + (Number(form.soFar) || 0), more };
  }
  const request = action.request(form);
  const outcome = { count: 0, skipped: 0, more: false };
  for (const id of ids) {
    try {
      await api.call(action.single, { ...request, params: { id } });
      outcome.count++;
    } catch (error) {
      if (!isMillraceError(error)) throw error;
      if (error.code === "wrong_state" || error.code === "job_not_found") outcome.skipped++;
      else if (outcome.count === 0) throw error;
      else {
        const left = counted(ids.length - outcome.count - outcome.skipped, "job");
        const why = statusOf(error) < 500 ? error.message : "The store failed.";
        return { ...outcome, problem: `It stopped with ${left} left. ${why}` };
      }
    }
  }
  return outcome;
}

export function bulkMessage(name: BulkName, outcome: BulkOutcome): FlashMessage {
  const { count, more, skipped, problem } = outcome;
  const sentences = [
    `${BULK[name].done} ${counted(count, "job")}${more ? " so far, and more may match" : ""}.`,
    skipped && `${number(skipped)} could not be, or had gone.`,
    problem,
  ];
  return { tone: problem ? "bad" : "good", text: sentences.filter(Boolean).join(" ") };
}
