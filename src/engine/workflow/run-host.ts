// The interface between a workflow and the drain that runs it.
import type { JobSpec, PlainSpec } from "../../core/job/spec.ts";
import type { Clock } from "../../core/support/clock.ts";
import type { Logger, ReportError } from "../../core/support/log.ts";
import type { EnqueueBatcher } from "../../producer/enqueue-batcher.ts";
import type { ValidateDeps } from "../../producer/validate.ts";
import type { Waker } from "../../producer/waker.ts";
import type { Save } from "../../store/journal.ts";
import type { ClaimedJob, Wait } from "../../store/queue.ts";
import type { History } from "../journal/history.ts";
import type { Queues } from "../queue-settings.ts";
import type { StepScope } from "./step-scopes.ts";

export type SaveContents = Pick<Save, "entries" | "sends">;

/** Ends an attempt without its handler returning: the run suspends, has been undone, continues, or fails. */
export type Interruption =
  /** With `null`, it is to go on as soon as a consumer can take it. */
  | { waits: Wait | null }
  /** Its undos have run. This is the error that it died of, as stored. */
  | { died: string }
  /** It is to start again with this input, as stored. */
  | { continues: string | null }
  | { threw: unknown };

export interface WorkflowDeps extends ValidateDeps {
  clock: Clock;
  log: Logger;
  reportError: ReportError;
  specs: ReadonlyMap<string, JobSpec>;
  queues: Queues;
  batcher: EnqueueBatcher;
  waker: Waker;
  /** Throws if there is none. */
  publicUrl(): string;
}

/** What a run needs from the attempt that it is part of. Workflows know nothing else of the drain. */
export interface RunHost {
  readonly deps: WorkflowDeps;
  readonly queue: string;
  readonly job: ClaimedJob;
  readonly spec: PlainSpec;
  /** By the store's clock, and never ahead of it. */
  now(): number;
  /** No more steps should start in this attempt. */
  isOutOfBudget(): boolean;
  /** The lease's time has run out unrenewed, so another consumer may have gone further with the run. */
  mayHaveLostLease(): boolean;
  noteStep(): void;
  /** Restarts the job's timeout, from `ms` from now. */
  keepAlive(ms: number): void;
  /**
   * Calls `collect` at the last moment, so that later entries share the call. Rejects if it is
   * refused.
   */
  save(collect: () => SaveContents): Promise<void>;
  /** Resolves to `false` if it was refused, or had already been applied. */
  commit(statements: readonly unknown[], contents: SaveContents): Promise<boolean>;
  /** The handler has moved on from all that it has emitted outside steps. */
  endStretch(): void;
  /** If the step has emitted anything, resolves once that is stored or the run has been broken off. */
  flushOutput(step: StepScope): Promise<void> | undefined;
  readLetters(history: History): Promise<void>;
  /** A host may freeze once its drain has ended. `working` must not reject. */
  keepDrainingUntil(working: Promise<void>): void;
}

/** Ends the attempt at no cost, for the next consumer to go on from the saved steps. */
export const HAND_BACK: Interruption = { waits: null };
