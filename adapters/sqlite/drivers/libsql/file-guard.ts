// Refuses to use a file that another copy of SQLite in this process is using, or has used.
//
// Unix keeps locks for a whole process, so two copies do not see each other's. Both may write at
// once, and the first to close deletes the WAL under the other. Each copy opens a database's `-shm`
// file once, however many connections it has, so those descriptors count the copies.

import { MillraceError } from "../../../../src/core/errors.ts";
import {
  countDeleted,
  descriptorsOf,
  idOf,
  lockedBytes,
  sharedMemoryMappings,
} from "./open-files.ts";

/** The byte of the `-shm` file that a copy locks just by having it open. */
const OPEN_LOCK = 128;

const CURE =
  "Use one SQLite library for this file: give sqlite() your own database in place of the path, " +
  "as in sqlite(db), or give Millrace a file of its own.";

export class FileGuard {
  readonly #path: string;
  /** The WAL and `-shm` files that our connection opened. */
  #logId: string | undefined;
  #mappingsChecked: string | undefined;
  /** Opening the file wipes another copy's locks, and so the signs of a transaction it had open. */
  readonly #wasIdle: boolean;

  /** Make it before the connection first reads the file. */
  constructor(path: string) {
    this.#path = path;
    this.#wasIdle = this.#holdsNoLock();
  }

  /**
   * Whether a transaction in this process is open on a file that has no WAL yet. If another copy
   * has it, SQLite would let us switch to WAL under it.
   */
  isLockedWithoutWal(): boolean {
    if (idOf(`${this.#path}-shm`)) return false;
    const descriptors = descriptorsOf(this.#path);
    const locked = lockedBytes(descriptors);
    if (locked) return locked.length > 0;
    return descriptors.length > 1 && idOf(`${this.#path}-journal`) !== undefined;
  }

  /** Whether every copy is known to be between transactions. */
  isIdle(): boolean {
    return this.#wasIdle && this.#holdsNoLock();
  }

  #holdsNoLock(): boolean {
    return (
      lockedBytes(descriptorsOf(`${this.#path}-shm`))?.every((byte) => byte === OPEN_LOCK) ?? false
    );
  }

  /** Call once the connection has read the file in WAL mode. */
  noteOpened(): void {
    if (!idOf(this.#path)) return;
    // A new connection shares the `-shm` file of older ones, unless their database has been deleted too.
    const isStale = countDeleted(`${this.#path}-shm`) > 0 && countDeleted(this.#path) === 0;
    this.#logId = (!isStale && this.#currentLogId()) || "lost";
  }

  findLostLog(): MillraceError | undefined {
    if (this.#logId === undefined || this.#logId === this.#currentLogId()) return undefined;
    return this.#refusal(
      "has lost the write-ahead log that this process was using, so new jobs would vanish. That " +
        "happens when another SQLite library in the process closes the file, or when it is deleted. " +
        "Restart the process.",
    );
  }

  findOtherCopy(): MillraceError | undefined {
    // A server may have thousands of descriptors, so count them only when the mappings have changed.
    const mappings = sharedMemoryMappings();
    if (mappings !== undefined && mappings === this.#mappingsChecked) return undefined;
    if (descriptorsOf(`${this.#path}-shm`).length > 1) {
      return this.#refusal(
        "is also open in another SQLite library in this process, such as better-sqlite3 or " +
          "node:sqlite. They cannot see each other's locks, so jobs would be lost.",
      );
    }
    this.#mappingsChecked = mappings;
    return undefined;
  }

  #currentLogId(): string | undefined {
    const [wal, shm] = [idOf(`${this.#path}-wal`), idOf(`${this.#path}-shm`)];
    return wal && shm && `${wal} ${shm}`;
  }

  #refusal(fault: string): MillraceError {
    return new MillraceError("store_failed", `${JSON.stringify(this.#path)} ${fault} ${CURE}`);
  }
}
