// Syncs the schedules declared in code to the store.

import { queueOfShard } from "../../core/job/shards.ts";
import { wallTime } from "../../core/support/clock.ts";
import { DAY } from "../../core/support/duration.ts";
import type { Logger } from "../../core/support/log.ts";
import { groupBy, rotateRandomly } from "../../core/support/slices.ts";
import type { WriteDeps } from "../../producer/waker.ts";
import type { SchedulesReply, StoredSchedule } from "../../store/schedules.ts";
import type { Queues } from "../queue-settings.ts";
import type { ScheduleSpec } from "./definition.ts";
import { applyChanges, type Editing, editSchedules, removalOf } from "./editing.ts";
import { hasOutlastedReplaced, isAbandoned, isWithdrawn, redeclared, stateOf } from "./state.ts";
import { type Places, readDeclared, readNamed, withDueAt } from "./storage.ts";
import { slotAfter } from "./timing.ts";

const LONGEST_IDLE = 14 * DAY;

interface DeclaredDeps extends WriteDeps {
  log: Logger;
  queues: Queues;
}

/** The queues that one sync reads: all of them or, if its calls do not allow that, a random choice. */
interface View {
  queues: Places;
  isWhole: boolean;
  /** Whether a schedule that is missing from the view is also missing from this queue. */
  covers(queue: string): boolean;
}

/** Keeps the store's schedules in step with those in a mill's `schedules` option. */
export class DeclaredSchedules {
  /** `undefined` for a mill that has no such option, and so deletes none. */
  readonly specs: ReadonlyMap<string, ScheduleSpec> | undefined;
  readonly #deps: DeclaredDeps;
  #syncing: Promise<unknown> | undefined;
  /** These two are on this host's clock. */
  #syncedAt: number | undefined;
  #nextSlot: number | undefined;

  constructor(specs: DeclaredSchedules["specs"], deps: DeclaredDeps) {
    this.specs = specs;
    this.#deps = deps;
  }

  /**
   * Stores those that are new or changed. On this mill's queues, withdraws those that it does not declare.
   * Returns whether it had the calls to store them all.
   */
  async sync(maxStoreCalls = Infinity): Promise<boolean> {
    const { specs } = this;
    if (!specs) return true;
    const { client } = this.#deps;
    const startedAt = wallTime(client.clock);
    const lastCall = client.calls + maxStoreCalls;
    const view = await this.#chooseView(maxStoreCalls);
    const { schedules: stored, now } = await readDeclared(client, view.queues);
    const copies = groupBy(stored, ({ name }) => name);
    const stale = [...specs.values()].filter((definition) => {
      const [own, other] = copies.get(definition.name) ?? [];
      return own ? other || !isInStep(own, definition, now) : view.covers(definition.queue);
    });
    const isWhole = await this.#declare(stale, view, lastCall);
    await this.#withdraw(
      stored.filter(({ name }) => !specs.has(name)),
      now,
      lastCall,
    );
    if (isWhole) [this.#syncedAt, this.#nextSlot] = [startedAt, undefined];
    return isWhole;
  }

  /** As `sync`, the first time and then once a slot has passed, since other code may have blocked it. */
  async syncIfDue(maxStoreCalls?: number): Promise<void> {
    const { specs } = this;
    const syncedAt = this.#syncedAt;
    if (specs && syncedAt !== undefined) {
      this.#nextSlot ??= [...specs.values()].reduce(
        (first, { timing }) => Math.min(first, slotAfter(timing, syncedAt) ?? first),
        Infinity,
      );
      if (wallTime(this.#deps.client.clock) < this.#nextSlot) return;
    }
    this.#syncing ??= this.sync(maxStoreCalls).finally(() => {
      this.#syncing = undefined;
    });
    await this.#syncing;
  }

  /** Stores only those that are missing, so that looking from an older checkout changes nothing. */
  async addMissing(): Promise<void> {
    if (!this.specs?.size) return;
    const view = await this.#chooseView(Infinity);
    const { schedules } = await readDeclared(this.#deps.client, view.queues);
    const current = schedules.filter((each) => !isWithdrawn(stateOf(each)));
    const names = new Set(current.map(({ name }) => name));
    await this.#declare(
      [...this.specs.values()].filter(({ name }) => !names.has(name)),
      view,
      Infinity,
    );
  }

  /** With shards, each queue takes a call to read, and up to three reads must leave calls for the writes. */
  async #chooseView(maxStoreCalls: number): Promise<View> {
    const { client } = this.#deps;
    if (!client.store.usesShards) return { queues: [undefined], covers: () => true, isWhole: true };
    const stored = new Set((await client.storedShards()).map(queueOfShard));
    const most = Math.max(1, Math.floor(maxStoreCalls / 4));
    const used = new Set(Array.from(this.specs?.values() ?? [], ({ queue }) => queue));
    const ours = rotateRandomly([...stored].filter((queue) => used.has(queue)));
    const others = rotateRandomly([...stored].filter((queue) => !used.has(queue)));
    const chosen = ours.slice(0, Math.max(Math.ceil(most / 2), most - others.length));
    const queues = new Set([...chosen, ...others.slice(0, most - chosen.length)]);
    const covers = (queue: string): boolean => queues.has(queue) || !stored.has(queue);
    return { queues: [...queues], covers, isWhole: queues.size === stored.size };
  }

  async #declare(
    definitions: readonly ScheduleSpec[],
    view: View,
    lastCall: number,
  ): Promise<boolean> {
    const { client } = this.#deps;
    const specs = this.specs as ReadonlyMap<string, ScheduleSpec>;
    const specOf = (name: string): ScheduleSpec => specs.get(name) as ScheduleSpec;
    const names = new Set(definitions.map(({ name }) => name));
    // A queue that earlier views left out may hold a run-time schedule that one of ours should replace.
    const sought = view.isWhole ? [...names] : [...specs.keys()];
    const found = await readNamed(client, view.queues, sought);
    for (const { name, isDeclared } of found.schedules) if (!isDeclared) names.add(name);
    const copies = groupBy(found.schedules, ({ name }) => name);
    let isFirstTry = true;
    const read = async (left: readonly string[]): Promise<SchedulesReply> => {
      const isCovered = isFirstTry && left.every((name) => view.covers(specOf(name).queue));
      isFirstTry = false;
      if (isCovered) return found;
      const places = left.flatMap((name) => [specOf(name), ...(copies.get(name) ?? [])]);
      const queues = client.store.usesShards
        ? [...new Set(places.map(({ queue }) => queue))]
        : view.queues;
      return readNamed(client, queues, left);
    };
    const edit: Editing["edit"] = (name, old, now) => ({
      state: redeclared(old?.state, specOf(name), now),
      isDeclared: true,
    });
    // A move into a queue outside the view takes another read, so one sync does only so many.
    const outside = [...names].filter((name) => !view.covers(specOf(name).queue));
    const total = names.size;
    for (const name of outside.slice(view.queues.length)) names.delete(name);
    return (
      (await editSchedules(this.#deps, { names: [...names], read, edit, lastCall })).size === total
    );
  }

  /**
   * This may be the old code in a deploy, so a schedule keeps its slots until no other code has
   * declared it for a long time. It stays due meanwhile: only code that declares it can fire it.
   */
  async #withdraw(
    undeclared: readonly StoredSchedule[],
    now: number,
    lastCall: number,
  ): Promise<void> {
    const { client, log, queues } = this.#deps;
    const changes = undeclared.flatMap((stored) => {
      const { queue, dueAt } = stored;
      const state = stateOf(stored);
      // A pause has to outlast any time out of the code.
      if (state.isPaused || !(queues.has(queue) || isLongIdle(stored, now))) return [];
      if (!isWithdrawn(state)) return { ...withDueAt(stored, dueAt, { withdrawnAt: now }), queue };
      return isAbandoned(state, now) ? removalOf(stored) : [];
    });
    for (const { name, queue, to } of await applyChanges(client, changes, lastCall))
      if (to)
        log.info("Withdrew a schedule that this mill does not declare", { schedule: name, queue });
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
