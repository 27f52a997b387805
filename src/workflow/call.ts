import { deliver } from "../client/deliver.ts";
import { isMillraceError } from "../errors.ts";
import type { Member, Party } from "../flow/members.ts";
import type { Settled } from "../flow/types.ts";
import { cancelMessages, jobMessages } from "../outbox/messages.ts";
import { decodeValue } from "../values/json.ts";
import { childJobs } from "./children.ts";
import type { SavedStep } from "./history.ts";
import type { ReadLetter } from "./letters.ts";
import type { Mailbox } from "./mailbox.ts";
import type { Run, Slot } from "./run.ts";
import { type Fault, faultOf } from "./step-error.ts";

// The party is a function, since a replay has no need to list its members again.

export function startCall(run: Run, slot: Slot, party: () => Party, hasUndo?: true): void {
  const saved = slot.saved();
  if (saved?.revivals === run.history.revivals) {
    awaitChildren(run, slot, hasUndo);
    return;
  }
  const starting = saved ? restartChildren(run, slot, party) : startChildren(run, slot, party);
  run.work(starting.then(() => awaitChildren(run, slot, hasUndo), failWith(slot)));
}

export function startSpawn(run: Run, slot: Slot, member: () => Member): void {
  const spawn = async (): Promise<void> => {
    if (!slot.saved()) {
      const jobs = await childJobs(run.desk, [member()], "detached");
      const children = jobs.map(({ id }) => id);
      if (!(await slot.write({ children }, { sends: jobMessages(jobs) }))) return;
      // The outbox makes sure of it, but the handler may use the id sooner than that.
      await deliver(run.desk.runtime, jobs).catch(() => {});
    }
    await slot.write({ end: "succeeded" });
  };
  run.work(spawn().catch(failWith(slot)));
}

/** A child that can never be made fails its step. Any other fault fails only this attempt. */
function failWith(slot: Slot): (error: unknown) => Promise<boolean> {
  return (error) =>
    isMillraceError(error) && /^(invalid_|value_too_large)/.test(error.code)
      ? slot.write({ end: "failed", error: faultOf(error) })
      : Promise.reject(error);
}

async function startChildren(run: Run, slot: Slot, party: () => Party): Promise<void> {
  const { members, policy } = party();
  const jobs = await childJobs(run.desk, members, policy ?? "fail-fast");
  const fields = { children: jobs.map(({ id }) => id), policy, revivals: run.history.revivals };
  void slot.write(fields, { sends: jobMessages(jobs) });
}

/** The run has been retried. Its failed children are too, and keep their ids and their own steps. */
async function restartChildren(run: Run, slot: Slot, party: () => Party): Promise<void> {
  const { mailbox, revivals } = run.history;
  const { children = [], policy, forgiven: before } = slot.saved() as SavedStep;
  const places = failedPlaces(mailbox, slot.saved() as SavedStep);
  const { members } = party();
  if (members.length !== children.length) return startChildren(run, slot, party);
  const again = places.map((place) => members[place] as Member);
  const jobs = await childJobs(run.desk, again, policy ?? "fail-fast");
  const forgiven = { ...before };
  for (const [index, place] of places.entries()) {
    const id = children[place] as string;
    Object.assign(jobs[index] as object, { id });
    forgiven[place] = mailbox.failuresOf(id).length;
  }
  void slot.write({ forgiven, revivals }, { sends: jobMessages(jobs, { revives: true }) });
}

function failureAt(mailbox: Mailbox, saved: SavedStep, place: number): ReadLetter | undefined {
  return mailbox.failuresOf(saved.children?.[place] as string)[saved.forgiven?.[place] ?? 0];
}

function reportsOf(mailbox: Mailbox, saved: SavedStep): (ReadLetter | undefined)[] {
  const { children = [] } = saved;
  return children.map((id, place) => mailbox.successOf(id) ?? failureAt(mailbox, saved, place));
}

function failedPlaces(mailbox: Mailbox, saved: SavedStep): number[] {
  return reportsOf(mailbox, saved).flatMap((report, place) => (report?.error ? [place] : []));
}

function awaitChildren(run: Run, slot: Slot, hasUndo?: true): void {
  const { mailbox } = run.history;
  const saved = slot.saved();
  if (!saved?.children) return;
  const { children, policy, startedAt } = saved;
  const reports = (): (ReadLetter | undefined)[] => reportsOf(mailbox, saved);
  const fatal = (): ReadLetter | undefined =>
    policy === "collect-all"
      ? undefined
      : reports()
          .filter((report) => report?.error)
          .sort((a, b) => (a?.at ?? 0) - (b?.at ?? 0))[0];
  const lastAt = (): number =>
    reports().reduce((last, report) => Math.max(last, report?.at ?? Infinity), startedAt);
  run.wait({
    mail: {
      cameAt: () => fatal()?.at ?? lastAt(),
      missing: () => reports().filter((report) => !report).length,
    },
    onEnd() {
      const error = fatal()?.error;
      if (!error) {
        const failed = failedPlaces(mailbox, saved);
        void slot.write({ end: "succeeded", hasUndo, ...(failed.length > 0 && { failed }) });
        return;
      }
      const all = reports();
      const sends = cancelMessages(children.filter((_, place) => !all[place]));
      void slot.write({ end: "failed", error }, { sends });
    },
  });
}

/** Of a call that has succeeded. */
export function resultOfCall(mailbox: Mailbox, saved: SavedStep): unknown {
  const { children = [], policy } = saved;
  const resultOf = (id: string): unknown => decodeValue(mailbox.successOf(id)?.value ?? null);
  if (!policy) return resultOf(children[0] as string);
  // JSON has no `undefined` to put in a list.
  if (policy === "fail-fast") return children.map((id) => resultOf(id) ?? null);
  const failed = new Set(saved.failed);
  return children.map(
    (id, place): Settled<unknown> =>
      failed.has(place)
        ? { status: "rejected", reason: { ...(failureAt(mailbox, saved, place)?.error as Fault) } }
        : { status: "fulfilled", value: resultOf(id) ?? null },
  );
}
