// The authenticated caller, and the checks of its scopes and queues.
import { MillraceError } from "../../../core/errors.ts";
import { shardOfId } from "../../../core/job/id.ts";
import { queueOfShard } from "../../../core/job/shards.ts";
import { show } from "../../../core/support/check.ts";

export const SCOPES = ["enqueue", "consume", "read", "admin"] as const;

/** `"admin"` includes the others. */
export type Scope = (typeof SCOPES)[number];

/** Whom a request's credentials belong to, and what they allow. */
export interface Caller {
  /** A token's name, a JWT's subject, or the id of the job that a job token is for. */
  name: string;
  kind: "token" | "jwt" | "job";
  scopes: readonly Scope[];
  /** The queues that the caller may use. Absent means all. */
  queues?: readonly string[];
}

export function forbidden(message: string): MillraceError {
  return new MillraceError("forbidden", message);
}

export function requireScope({ scopes, kind }: Caller, scope: Scope): void {
  if (scopes.includes(scope) || scopes.includes("admin")) return;
  throw forbidden(
    kind === "job"
      ? "A job token can only watch its own job."
      : `This needs the scope "${scope}", and these credentials have ${scopes.join(", ") || "none"}.`,
  );
}

export function mayUse({ queues }: Caller, queue: string): boolean {
  return queues?.includes(queue) ?? true;
}

export function requireQueue(caller: Caller, queue: string, why = ""): void {
  if (mayUse(caller, queue)) return;
  throw forbidden(`These credentials may not use queue ${show(queue)}${why}. ${heldTo(caller)}`);
}

export function requireEveryQueue({ queues }: Caller): void {
  if (queues) throw forbidden("This covers every queue, and these credentials are held to some.");
}

export function requireJob(caller: Caller, id: string): void {
  requireQueue(caller, queueOfShard(shardOfId(id)));
}

/** The queue to filter by. Credentials limited to some queues cannot query all queues. */
export function queueInView(caller: Caller, asked: string | undefined): string | undefined {
  if (asked !== undefined) requireQueue(caller, asked);
  if (asked !== undefined || !caller.queues) return asked;
  if (caller.queues.length === 1) return caller.queues[0];
  throw forbidden(`Name a queue. ${heldTo(caller)}`);
}

function heldTo({ queues = [] }: Caller): string {
  return `They are held to: ${queues.join(", ") || "no queue"}.`;
}
