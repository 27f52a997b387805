// Syncs the schedules declared in code to the store.
import type { Logger } from "../../core/support/log.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { StoreClient } from "../../store/client.ts";
import type { StoredSchedule } from "../../store/schedules.ts";
import type { Queues } from "../queue-settings.ts";
import type { ScheduleSpec } from "./definition.ts";
import { redefined, stateOf } from "./state.ts";
import { applyChange, editSchedule, readSchedules } from "./storage.ts";

const PAGE = 200;

interface DeclaredDeps extends WriteDeps {
  log: Logger;
  queues: Queues;
}

/** Keeps the store's schedules in step with those in a mill's `schedules` option. */
export class DeclaredSchedules {
  /** `undefined` for a mill that has no such option, and so deletes none. */
  readonly specs: ReadonlyMap<string, ScheduleSpec> | undefined;
  readonly #deps: DeclaredDeps;
  #synced: Promise<void> | undefined;

  constructor(specs: DeclaredSchedules["specs"], deps: DeclaredDeps) {
    this.specs = specs;
    this.#deps = deps;
  }

  /** Stores those that are new or changed. On this mill's queues, deletes those that it does not declare. */
  async sync(): Promise<void> {
    const { specs } = this;
    if (!specs) return;
    const { client, queues, log } = this.#deps;
    const stored = await readDeclared(client);
    for (const definition of specs.values()) {
      const [own, other] = stored.filter(({ name }) => name === definition.name);
      if (!own || other || !isInStep(own, definition)) await this.#declare(definition);
    }
    for (const each of stored) {
      const { name, queue, revision } = each;
      // A pause has to outlast a rolling deploy, in which the old code may sweep last.
      if (specs.has(name) || !queues.names.includes(queue) || stateOf(each).isPaused) continue;
      await applyChange(client, queue, { name, from: revision, to: null });
      log.info("Deleted a schedule that this mill does not declare", { schedule: name, queue });
    }
    this.#synced = Promise.resolve();
  }

  /** As `sync`, unless this mill has done it before. */
  syncOnce(): Promise<void> {
    this.#synced ??= this.sync().catch((error: unknown) => {
      this.#synced = undefined;
      throw error;
    });
    return this.#synced;
  }

  /** Stores only those that are missing, so that looking from an older checkout changes nothing. */
  async addMissing(): Promise<void> {
    if (!this.specs?.size) return;
    const stored = new Set((await readDeclared(this.#deps.client)).map(({ name }) => name));
    for (const definition of this.specs.values()) {
      if (!stored.has(definition.name)) await this.#declare(definition);
    }
  }

  async #declare(definition: ScheduleSpec): Promise<void> {
    await editSchedule(this.#deps, definition.name, (old, now) => ({
      state: redefined(old?.state, definition, now),
      isDeclared: true,
    }));
  }
}

function isInStep(stored: StoredSchedule, definition: ScheduleSpec): boolean {
  const state = stateOf(stored);
  const isSetAside = stored.dueAt === null && !state.isPaused;
  return !isSetAside && JSON.stringify(state.definition) === JSON.stringify(definition);
}

async function readDeclared(client: StoreClient): Promise<StoredSchedule[]> {
  const all: StoredSchedule[] = [];
  for (;;) {
    const request = { only: "declared", after: all.at(-1)?.name, limit: PAGE } as const;
    const { schedules } = await readSchedules(client, request);
    all.push(...schedules);
    if (schedules.length < PAGE) return all;
  }
}
