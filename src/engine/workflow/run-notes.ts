// The notes that a run adds to its own journal, with whatever it saves next.
import { isBuiltIn } from "../../core/job/names.ts";
import { IS_LONG, noteOf, UNDO_ON_CANCEL } from "../../producer/journal/notes.ts";
import type { Entry } from "../../store/journal.ts";
import type { History } from "../journal/history.ts";
import { LONG_RUN } from "../journal/limits.ts";
import type { RunHost } from "./run-host.ts";

export class RunNotes {
  readonly #host: RunHost;
  readonly #history: History;
  readonly #unsaved = new Set<string>();
  #mayWarn: boolean;

  constructor(host: RunHost, history: History) {
    this.#host = host;
    this.#history = history;
    if (host.spec.undoOnCancel && !history.mailbox.get(UNDO_ON_CANCEL))
      this.#unsaved.add(UNDO_ON_CANCEL);
    this.#mayWarn = !history.mailbox.get(IS_LONG) && !isBuiltIn(host.spec.name);
  }

  get lacksUndoOnCancel(): boolean {
    return this.#unsaved.has(UNDO_ON_CANCEL);
  }

  unsaved(): Entry[] {
    if (this.#mayWarn) this.#warnIfLong();
    return Array.from(this.#unsaved, (name) => noteOf(name));
  }

  noteSaved(): void {
    this.#unsaved.clear();
  }

  #warnIfLong(): void {
    const { steps, bytes, signalBytes } = this.#history;
    if (steps.size < LONG_RUN.steps && bytes + signalBytes < LONG_RUN.bytes) return;
    this.#mayWarn = false;
    this.#unsaved.add(IS_LONG);
    const { deps, job, queue } = this.#host;
    deps.log.warn(
      "Workflow has grown long, and every replay reads all of it. If it loops, return " +
        "ctx.continueAs(input) every few hundred steps",
      { jobId: job.id, job: job.name, queue, steps: steps.size, bytes: bytes + signalBytes },
    );
  }
}
