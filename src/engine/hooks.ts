import type { MillraceError } from "../core/errors.ts";
import type { Job } from "../core/job/view.ts";
import { checkOptionalFunction, checkOptions } from "../core/support/check.ts";

export interface Failure {
  id: string;
  name: string;
  queue: string;
  attempt: number;
  /** What the handler threw, or the `MillraceError` that ended the attempt. */
  error: unknown;
  /** `false` when the job is now dead. */
  willRetry: boolean;
}

export interface Hooks<Env = unknown> {
  /** Before the mill starts consuming. If it throws, nothing is claimed. */
  onStart?(event: { env: Env }): unknown;
  /** Once a failed attempt has been stored. */
  onFailure?(failure: Failure & { env: Env }): unknown;
  /** Once the mill has stopped consuming and everything is settled. */
  onShutdown?(event: { env: Env }): unknown;
  /** With finished jobs that a sweep is about to delete. If it throws, none of them is deleted. */
  onArchive?(event: { queue: string; jobs: Job[]; env: Env }): unknown;
  /** For faults that belong to no attempt: a store outage, an unknown job name, a failed hook. */
  onError?(error: MillraceError): unknown;
}

const HOOKS = ["onStart", "onFailure", "onShutdown", "onArchive", "onError"] as const;

export function checkHooks(hooks: Hooks = {}): Hooks {
  checkOptions(hooks, HOOKS, "hooks");
  for (const name of HOOKS) checkOptionalFunction(hooks[name], `hooks.${name}`);
  return hooks;
}
