// Syncs the schedules declared in code to the store.
import { wallTime } from "../../core/support/clock.ts";
import { DAY } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { StoreClient } from "../../store/client.ts";
import type { SchedulesReply, StoredSchedule } from "../../store/schedules.ts";
import type { Queues } from "../queue-settings.ts";
import type { ScheduleSpec } from "./definition.ts";
import { hasOutlastedReplaced, isAbandoned, isWithdrawn, redeclared, stateOf } from "./state.ts";
import { applyChange, editSchedule, readSchedules, withDueAt } from "./storage.ts";
import { slotAfter } from "./timing.ts";

const PAGE = 200;
const LONGEST_IDLE = 14 * DAY;

interface DeclaredDeps extends WriteDeps {
  log: Logger;
  queues: Queues;
}

/** Keeps the store's schedules in step with those in a mill's `schedules` option. */
export class DeclaredSchedules {
  /** `undefined` for a mill that has no such option, and so deletes none. */
  readonly specs: ReadonlyMap<string, ScheduleSpec> | undefined;
  readonly #deps: DeclaredDeps;
  #syncing: Promise<void> | undefined;
  /** These two are on this host's clock. */
  #syncedAt: number | undefined;
  #nextSlot: number | undefined;

  constructor(specs: DeclaredSchedules["specs"], deps: DeclaredDeps) {
    this.specs = specs;
    this.#deps = deps;
  }

  /** Stores those that are new or changed. On this mill's queues, withdraws those that it does not declare. */
  async sync(): Promise<void> {
    const { specs } = this;
    if (!specs) return;
    const { client, queues } = this.#deps;
    const startedAt = wallTime(client.clock);
    const { schedules: stored, now } = await readDeclared(client);
    for (const definition of specs.values()) {
      const [own, other] = stored.filter(({ name }) => name === definition.name);
      if (!own || other || !isInStep(own, definition, now)) await this.#declare(definition);
    }
    for (const each of stored) {
      const isOursToJudge = queues.names.includes(each.queue) || isLongIdle(each, now);
      if (!specs.has(each.name) && isOursToJudge) await this.#withdraw(each, now);
    }
    this.#syncedAt = startedAt;
    this.#nextSlot = undefined;
  }

  /** As `sync`, the first time and then once a slot has passed, since other code may have blocked it. */
  async syncIfDue(): Promise<void> {
    const { specs } = this;
    const syncedAt = this.#syncedAt;
    if (specs && syncedAt !== undefined) {
      this.#nextSlot ??= [...specs.values()].reduce(
        (first, { timing }) => Math.min(first, slotAfter(timing, syncedAt) ?? first),
        Infinity,
      );
      if (wallTime(this.#deps.client.clock) < this.#nextSlot) return;
    }
    this.#syncing ??= this.sync().finally(() => {
      this.#syncing = undefined;
    });
    return this.#syncing;
  }

  /** Stores only those that are missing, so that looking from an older checkout changes nothing. */
  async addMissing(): Promise<void> {
    if (!this.specs?.size) return;
    const { schedules } = await readDeclared(this.#deps.client);
    const current = schedules.filter((each) => !isWithdrawn(stateOf(each)));
    const names = new Set(current.map(({ name }) => name));
    for (const definition of this.specs.values()) {
      if (!names.has(definition.name)) await this.#declare(definition);
    }
  }

  async #declare(definition: ScheduleSpec): Promise<void> {
    await editSchedule(this.#deps, definition.name, (old, now) => ({
      state: redeclared(old?.state, definition, now),
      isDeclared: true,
    }));
  }

  /**
   * This may be the old code in a deploy, so the schedule keeps its slots until no other code has
   * declared it for a long time. It stays due meanwhile: only code that declares it can fire it.
   */
  async #withdraw(stored: StoredSchedule, now: number): Promise<void> {
    const { client, log } = this.#deps;
    const { name, queue, revision, dueAt } = stored;
    const state = stateOf(stored);
    // A pause has to outlast any time out of the code.
    if (state.isPaused) return;
    if (!isWithdrawn(state)) {
      await applyChange(client, queue, withDueAt(stored, dueAt, { withdrawnAt: now }));
      log.info("Withdrew a schedule that this mill does not declare", { schedule: name, queue });
    } else if (isAbandoned(state, now)) {
      await applyChange(client, queue, { name, from: revision, to: null });
    }
  }
}

/** Its queue may have left the code with it, so that no mill names that any more. */
function isLongIdle(stored: StoredSchedule, now: number): boolean {
  return stored.dueAt === null && now - (stateOf(stored).nextSlot ?? now) > LONGEST_IDLE;
}

function isInStep(stored: StoredSchedule, definition: ScheduleSpec, now: number): boolean {
  const state = stateOf(stored);
  const isSetAside = stored.dueAt === null && !state.isPaused;
  if (isSetAside || isWithdrawn(state) || hasOutlastedReplaced(state, now)) return false;
  return JSON.stringify(state.definition) === JSON.stringify(definition);
}

async function readDeclared(client: StoreClient): Promise<SchedulesReply> {
  const all: StoredSchedule[] = [];
  for (;;) {
    const request = { only: "declared", after: all.at(-1)?.name, limit: PAGE } as const;
    const { schedules, now } = await readSchedules(client, request);
    all.push(...schedules);
    if (schedules.length < PAGE) return { schedules: all, now };
  }
}
